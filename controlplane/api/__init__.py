"""The REST API. One table of operations gives both aiohttp's routes and the OpenAPI document."""
