"""A query's page. The loops over a column run in C, which is what makes 100,000 objects quick."""

import heapq
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import compress, filterfalse, repeat
from typing import Any

from objects.bodies import is_modest
from objects.index import Column, Key, Sort, Table
from objects.queries import Filter, Order, Query, Test
from objects.records import Record

_NUMBER = re.compile(r"[-+]?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,9})?")
_WORDS = {"true": (Sort.TRUTH, True), "false": (Sort.TRUTH, False), "null": (Sort.NULL, None)}
# Turned round, since the bound comes first.
_RANGES = {Test.GT: operator.lt, Test.GTE: operator.le, Test.LT: operator.gt, Test.LTE: operator.ge}
_HEAP_SHARE = 16  # a heap beats sorting while it keeps less than one in so many


def page_of(tables: Sequence[Table], query: Query) -> tuple[list[Record], int]:
    """The page's records, and how many there are on all pages. Ties go to the older object."""
    ids = sorted([id for table in tables for id in _matching(table, query)])
    total, end = len(ids), query.page * query.limit
    for position, order in reversed(list(enumerate(query.orders))):
        ids = _ordered(ids, tables, order, total if position else end)
    page = ids[end - query.limit : end]
    return [table.records[id] for id in page for table in tables if id in table.records], total


def _matching(table: Table, query: Query) -> list[str]:
    ids = list(table.records)
    for each in query.filters:
        found = set(_found(table, each))
        ids = list((filterfalse if each.test is Test.NE else filter)(found.__contains__, ids))
    for word in query.words:
        texts = map(table.words.__getitem__, ids)
        ids = list(compress(ids, map(operator.contains, texts, repeat(word))))
    return ids


def _found(table: Table, filter: Filter) -> Iterator[str]:
    """Those with a value that passes; for `ne`, those with an equal one."""
    wanted: dict[Sort, list[Any]] = {}
    for text in filter.texts:
        for sort, value in _meanings(text):
            wanted.setdefault(sort, []).append(value)
    for sort, values in wanted.items():
        passes: Callable[[Any], bool] = frozenset(values).__contains__
        if filter.test in _RANGES:
            if sort not in (Sort.NUMBER, Sort.TEXT):
                continue
            passes = partial(_RANGES[filter.test], values[0])
        firsts, others = table.firsts((filter.path, sort)), table.others((filter.path, sort))
        yield from list(compress(firsts, map(passes, firsts.values())))
        yield from list(compress(others, map(any, map(map, repeat(passes), others.values()))))


def _meanings(text: str) -> Iterator[tuple[Sort, object]]:
    """A query has no types, so `7` is both the number and the text."""
    yield Sort.TEXT, text
    if text in _WORDS:
        yield _WORDS[text]
    elif _NUMBER.fullmatch(text) and is_modest(text):
        yield Sort.NUMBER, int(text) if text.lstrip("+-").isdecimal() else Decimal(text)


def _ordered(ids: list[str], tables: Sequence[Table], order: Order, wanted: int) -> list[str]:
    """At least the first `wanted`. Ties keep their order, and those without a value come last."""
    ordered: list[str] = []
    for sort in sorted((Sort.NUMBER, Sort.TEXT, Sort.TRUTH), reverse=order.is_descending):
        if not (column := _column(tables, (order.path, sort))):
            continue
        having = list(filter(column.__contains__, ids))
        if wanted * _HEAP_SHARE < len(having):
            best = heapq.nlargest if order.is_descending else heapq.nsmallest
            return ordered + best(wanted, having, key=column.__getitem__)
        ordered += sorted(having, key=column.__getitem__, reverse=order.is_descending)
        ids = list(filterfalse(column.__contains__, ids)) if len(having) < len(ids) else []
    return ordered + ids


def _column(tables: Sequence[Table], key: Key) -> Column:
    if len(tables) == 1:
        return tables[0].firsts(key)
    column: Column = {}
    for table in tables:
        column |= table.firsts(key)
    return column
