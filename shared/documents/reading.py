"""The way in: `parse` bytes into a tree, then `read` the tree as a type."""

from typing import Any

from shared.documents.from_json import parse_json
from shared.documents.limits import MAX_BYTES
from shared.documents.mistakes import UnreadableError
from shared.documents.shapes import reader_of
from shared.documents.text import decode_text


def parse(data: bytes, *, yaml: bool = False) -> object:
    """The tree of one document, or `UnreadableError`."""
    if len(data) > MAX_BYTES:
        raise UnreadableError(f"it is larger than {MAX_BYTES >> 20} MiB; send it in parts")
    text = decode_text(data)
    if text.startswith("```"):
        raise UnreadableError("line 1: it begins with a Markdown fence; remove the ``` lines")
    if not text or text.isspace():
        trees = []
    elif yaml:
        from shared.documents.from_yaml import parse_yaml  # PyYAML takes 20 ms to import

        trees = parse_yaml(text)
    else:
        trees = [parse_json(text)]
    if not trees:
        raise UnreadableError("it is empty; send a JSON or YAML document")
    if len(trees) > 1:
        raise UnreadableError(f"it holds {len(trees)} YAML documents; send one at a time")
    return trees[0]


def read(tree: object, type: Any) -> Any:
    """A value of `type`, or `InvalidError` with everything that is wrong."""
    return reader_of(type)(tree)
