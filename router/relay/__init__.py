"""Messages and their flow between two connections, free of any wire format."""
