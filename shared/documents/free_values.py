"""Values whose type no field states, such as a JSON Schema: the document itself must tell."""

import math
import re

from shared.documents.mistakes import InvalidError, invalid, quote

_MAX_DIGITS = 100
# YAML 1.2's core schema, which includes JSON's. `007` stays text, since it is so often a code.
_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TRUTHS = dict.fromkeys(("true", "True", "TRUE"), True)
_TRUTHS |= dict.fromkeys(("false", "False", "FALSE"), False)


class Bare(str):
    """A number, or YAML's true or false, as it was written without quotes."""

    __slots__ = ()


def unquoted(text: str) -> str:
    return Bare(text) if text in _TRUTHS or _NUMBER.fullmatch(text) else text


def read_free(tree: object) -> object:
    """The JSON value of a tree. Nothing is trimmed, and keys keep their order."""
    if isinstance(tree, Bare):
        return _TRUTHS[tree] if tree in _TRUTHS else _number(tree)
    if isinstance(tree, str):
        return _whole_characters(tree)
    if isinstance(tree, list):
        return [_within(position, item) for position, item in enumerate(tree)]
    if isinstance(tree, dict):
        return {_whole_characters(key): _within(key, value) for key, value in tree.items()}
    return tree


def _within(step: str | int, tree: object) -> object:
    try:
        return read_free(tree)
    except InvalidError as error:
        raise InvalidError(error.within(step)) from None


def _number(text: str) -> int | float:
    if len(text) > _MAX_DIGITS or not math.isfinite(float(text)):
        raise invalid(f"{quote(text)} is too large or too long a number; put it in quotes")
    return int(text) if text.lstrip("+-").isdecimal() else float(text)


def _whole_characters(text: str) -> str:
    try:
        text.encode()
    except UnicodeError:
        raise invalid(f"{quote(text)} holds half a character; remove it") from None
    return str(text)
