"""Who else is running, as heard on the bus: routers, and other replicas."""
