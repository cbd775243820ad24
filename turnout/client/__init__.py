"""What the commands that talk to the API share. It imports neither aiohttp nor NATS.

api         one call, and its failures in plain words
flags       where the API is, who writes and why, the output format, completion
terminal    lines and tables; the only way to the screen, and it lets no control character by
formats     JSON and YAML
kinds       the kinds of resource by name, and a table for each
splits      how a service's traffic is split
changes     diffs, and what a write did
files       from paths to one bundle
progress    a rollout as it goes
lease       keeping an instance registered
"""
