"""What stands in for a container engine and a cluster."""
