"""What became of the configuration, and the way back.

A commit that changes configuration carries a record of who changed what from what, and has a
subject of its own. So the record is as atomic as the commit, and outlives the purging of the rest.
"""
