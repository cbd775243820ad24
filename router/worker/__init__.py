"""One process that serves traffic from the plans it is sent."""
