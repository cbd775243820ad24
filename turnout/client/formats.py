"""JSON and YAML that read back as what was written, and hold no raw control character."""

import json
import re
from functools import cache
from typing import Any

import click

_FLOW_ITEMS = 8
_NOT_PLAIN = re.compile(r"[^\n -~]")
# A number or a truth to some YAML reader, though PyYAML would leave it bare.
_LOOKS_TYPED = re.compile(
    r"[-+]?(?:[0-9_]*\.?[0-9_]*[eE][-+]?[0-9]+|0[0-9o][0-9]*|\.[0-9]+)|[yYnN]"
)


def show(value: object, format: str) -> None:
    click.echo(as_yaml(value) if format == "yaml" else as_json(value, indent=2))


def as_json(value: object, indent: int | None = None) -> str:
    text = json.dumps(value, indent=indent, ensure_ascii=False)
    return _NOT_PLAIN.sub(lambda m: m[0] if m[0].isprintable() else json.dumps(m[0])[1:-1], text)


def as_yaml(value: object, *, flow: bool = False) -> str:
    import yaml

    text: str = yaml.dump(
        value,
        Dumper=_dumper(),
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=flow,
        width=2**30,
    )
    # What is left of them stands in double quotes, where an escape means the same.
    text = _NOT_PLAIN.sub(lambda m: m[0] if m[0].isprintable() else ascii(m[0])[1:-1], text)
    return text.removesuffix("\n")


@cache
def _dumper() -> Any:
    import yaml

    def represent_text(dumper: Any, text: str) -> Any:
        needs_quotes = not text.isprintable() or _LOOKS_TYPED.fullmatch(text)
        return dumper.represent_scalar("tag:yaml.org,2002:str", text, '"' if needs_quotes else None)

    def represent_list(dumper: Any, items: list[object]) -> Any:
        is_short = len(items) <= _FLOW_ITEMS and not any(isinstance(i, dict | list) for i in items)
        return dumper.represent_sequence("tag:yaml.org,2002:seq", items, is_short or None)

    dumper: Any = type("Dumper", (getattr(yaml, "CSafeDumper", yaml.SafeDumper),), {})
    dumper.add_representer(str, represent_text)
    dumper.add_representer(list, represent_list)
    return dumper
