"""The phases of one request: match, choose, forward, retry, record."""
