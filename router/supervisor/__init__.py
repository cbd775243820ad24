"""The process that follows the log, feeds the workers and speaks for them."""
