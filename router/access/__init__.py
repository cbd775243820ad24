"""Who a caller is, and which endpoints' groups a request must satisfy.

callers   from credentials to groups
key_sets  a JWKS, and the tokens that it has verified
fences    the guards of other readings of a path, and guarded endpoints that are set aside
"""
