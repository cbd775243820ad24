"""The writing half of the catalog log. `shared.log` is the reading half."""
