"""Compiling plans and resources into the table."""
