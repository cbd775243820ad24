"""The control plane: the API, and the only writer of the log."""
