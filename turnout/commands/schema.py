"""`turnout schema`"""

import click

from turnout.client.flags import examples
from turnout.client.formats import show


@click.command(epilog=examples("turnout schema > turnout.schema.json"))
def schema() -> None:
    """Print the JSON Schema of the files, for editors."""
    import msgspec

    from controlplane.writes.bundle import Bundle

    _, types = msgspec.json.schema_components([Bundle])
    for each in types.values():
        # The structs let unknown fields pass, for the sake of older routers. A file may have none.
        if each.get("type") == "object":
            each["additionalProperties"] = False
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    show(dialect | types.pop("Bundle") | {"title": "Turnout file", "$defs": types}, "json")
