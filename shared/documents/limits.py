"""How much a document may hold. They bound the time and memory that reading one takes."""

MAX_BYTES = 64 * 1024 * 1024
MAX_DEPTH = 32
MAX_VALUES = 8_000_000
MAX_ALIASED_VALUES = 1_000_000  # what YAML aliases may add to the values that are written out

TOO_DEEP = f"it nests more than {MAX_DEPTH} levels deep"
TOO_MANY = f"it holds more than {MAX_VALUES:,} values; send it in parts"
