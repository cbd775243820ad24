"""The demo's service, hello-world."""

SERVICE = "hello-world"
