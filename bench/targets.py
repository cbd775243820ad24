"""A figure beside what it should be."""

from msgspec import Struct


class Verdict(Struct, frozen=True):
    what: str
    figure: str
    target: str
    outcome: str


def at_most(what: str, figure: float | None, limit: float, unit: str = "") -> Verdict:
    return _judge(what, figure, f"at most {limit:g}", unit, figure is not None and figure <= limit)


def at_least(what: str, figure: float | None, limit: float, unit: str = "") -> Verdict:
    return _judge(what, figure, f"at least {limit:g}", unit, figure is not None and figure >= limit)


def _judge(what: str, figure: float | None, target: str, unit: str, is_met: bool) -> Verdict:
    target = f"{target} {unit}".strip()
    if figure is None:
        return Verdict(what, "", target, "not measured")
    shown = f"{figure:,}" if isinstance(figure, int) else f"{figure:,.2f}"
    return Verdict(what, f"{shown} {unit}".strip(), target, "met" if is_met else "missed")
