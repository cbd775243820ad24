"""Every object's values, by field, so that a filter reads one column and parses nothing."""

from collections.abc import Iterator
from decimal import Decimal
from enum import IntEnum
from typing import Any

from objects.bodies import exact_values
from objects.limits import MAX_PATH_LENGTH
from objects.records import Record


class Sort(IntEnum):
    """The values of one column can be compared with each other. Lists are ordered like this."""

    NUMBER = 0
    TEXT = 1
    TRUTH = 2
    NULL = 3


_SORTS = {int: Sort.NUMBER, Decimal: Sort.NUMBER, str: Sort.TEXT, bool: Sort.TRUTH}

Key = tuple[str, Sort]  # a field's path, and the sort of its values
Column = dict[str, Any]  # by object id

# Fields that every object has. They are read from the records, and take no column.
_OWN = {
    "id": "id",
    "_self.id": "id",
    "_self.schema.id": "schema",
    "_self.dateCreated": "created",
    "_self.dateModified": "modified",
}


class Table:
    """The objects of one schema."""

    def __init__(self) -> None:
        self.records: dict[str, Record] = {}
        self.words: dict[str, str] = {}  # all of an object's text, without case
        self._firsts: dict[Key, Column] = {}
        self._others: dict[Key, Column] = {}  # lists of the further values that arrays give a field

    def firsts(self, key: Key) -> Column:
        if key[1] is Sort.TEXT and (name := _OWN.get(key[0])):
            return {id: getattr(record, name) for id, record in self.records.items()}
        return self._firsts.get(key, {})

    def others(self, key: Key) -> Column:
        return self._others.get(key, {})

    def add(self, record: Record) -> int:
        """Gives the number of its values."""
        id, fields = record.id, _fields(record)
        self.records[id] = record
        texts = []
        for key, values in fields.items():
            if key[1] is Sort.TEXT:
                texts += values
            self._firsts.setdefault(key, {})[id] = values[0]
            if len(values) > 1:
                self._others.setdefault(key, {})[id] = values[1:]
        self.words[id] = "\n".join(texts).casefold()
        return sum(map(len, fields.values()))

    def remove(self, record: Record) -> int:
        id, fields = record.id, _fields(record)
        del self.records[id], self.words[id]
        for columns in self._firsts, self._others:
            for key in fields.keys() & columns.keys():
                columns[key].pop(id, None)
                if not columns[key]:
                    del columns[key]
        return sum(map(len, fields.values()))


class Index:
    def __init__(self) -> None:
        self.tables: dict[str, Table] = {}  # by schema
        self.count = 0
        self.bytes = 0
        self.values = 0

    def put(self, record: Record) -> None:
        """An object keeps its schema for life."""
        if (table := self.tables.get(record.schema)) is None:
            table = self.tables[record.schema] = Table()
        if old := table.records.get(record.id):
            self._tally(-1, old, table.remove(old))
        if not record.is_deleted:
            self._tally(1, record, table.add(record))

    def _tally(self, sign: int, record: Record, values: int) -> None:
        self.count += sign
        self.bytes += sign * len(record.body)
        self.values += sign * values


def _fields(record: Record) -> dict[Key, list[Any]]:
    fields: dict[Key, list[Any]] = {}
    for name, member in exact_values(record.body).items():
        for path, value in _leaves(name, member):
            fields.setdefault((path, _SORTS.get(type(value), Sort.NULL)), []).append(value)
    return fields


def _leaves(path: str, value: object) -> Iterator[tuple[str, object]]:
    """An array's items have the array's own path."""
    if len(path) > MAX_PATH_LENGTH:
        path = path[: MAX_PATH_LENGTH + 1]  # no filter can name it, and `_search` still finds it
    if type(value) is dict:
        for name, inner in value.items():
            yield from _leaves(f"{path}.{name}", inner)
    elif type(value) is list:
        for item in value:
            yield from _leaves(path, item)
    else:
        yield path, value
