"""The demo's service, hello-world, and its show of two rollouts."""

SERVICE = "hello-world"
