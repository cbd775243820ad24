"""`turnout objects`: the REST API behind an endpoint that has schemas.

The stream is the truth, and a replica keeps nothing that it could not read from there again.

server      starting and stopping, and the admin port
api         a request from an edge, and its answer
refusals    those that several calls share
schemas     the catalog's schemas, at least as new as the edge's
checking    validation in a child process, which a deadline can end; `checker` is that child
bodies      users' JSON: reading, merging and writing it as it was spelled
records     an object's stored form, and the form that clients see
store       reading and compare-and-set on the stream
writes      create, change and delete
mirror      keeping the index in step with the stream
index       every object's values, by field
queries     a list's parameters
listing     a query's page
limits      how much of everything
"""
