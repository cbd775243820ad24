"""The table, and the choice of a version and an instance."""
