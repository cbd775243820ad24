"""Bars as an SVG. It paints its own background, so it can be read on a page of either theme."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape

from msgspec import Struct

_COLUMNS = 2
_PANEL_WIDTH = 430
_LABEL_WIDTH = 140
_BAR_WIDTH = 210
_LINE = 20
_MARGIN = 16
_STYLE = """
text { font: 12px sans-serif; fill: #1f2328 }
.title { font-weight: bold }
.page { fill: #ffffff } .peer { fill: #8c959f } .ours { fill: #0969da }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 }
  .page { fill: #0d1117 } .peer { fill: #6e7681 } .ours { fill: #4493f8 }
}
"""


class Panel(Struct, frozen=True):
    title: str
    unit: str
    bars: Mapping[str, float]  # less is better


def draw(panels: Sequence[Panel]) -> str:
    shapes: list[str] = []
    top = _MARGIN
    for first in range(0, len(panels), _COLUMNS):
        row = panels[first : first + _COLUMNS]
        for column, panel in enumerate(row):
            shapes += _shapes(panel, _MARGIN + column * _PANEL_WIDTH, top)
        top += (max(len(panel.bars) for panel in row) + 3) * _LINE
    width = _MARGIN + min(_COLUMNS, len(panels)) * _PANEL_WIDTH
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{top}" '
            f'viewBox="0 0 {width} {top}" role="img">',
            "<title>Turnout beside other proxies. Shorter bars are better.</title>",
            f"<style>{_STYLE}</style>",
            f'<rect class="page" width="{width}" height="{top}" rx="6"/>',
            *shapes,
            "</svg>\n",
        ]
    )


def _shapes(panel: Panel, left: int, top: int) -> Iterator[str]:
    yield f'<text class="title" x="{left}" y="{top + 12}">{escape(panel.title)}</text>'
    yield f'<text x="{left}" y="{top + 28}">{escape(panel.unit)}; less is better</text>'
    start = left + _LABEL_WIDTH
    for line, (name, value) in enumerate(sorted(panel.bars.items(), key=lambda bar: bar[1]), 2):
        y, length = top + line * _LINE, round(value / max(panel.bars.values()) * _BAR_WIDTH)
        kind = "ours" if name.startswith("turnout") else "peer"
        shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        yield f'<text x="{start - 8}" y="{y + 11}" text-anchor="end">{escape(name)}</text>'
        yield f'<rect class="{kind}" x="{start}" y="{y}" width="{length}" height="14" rx="2"/>'
        yield f'<text x="{start + length + 6}" y="{y + 11}">{shown}</text>'
