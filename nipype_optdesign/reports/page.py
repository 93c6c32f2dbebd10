"""A self-contained HTML page, in which all text is escaped."""

import base64
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
from matplotlib.figure import Figure

from .. import __version__
from ..io.text import StrPath
from .style import render


@cache
def _template() -> jinja2.Template:
    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    return jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)


def _cell(value: Any) -> tuple[str, bool]:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return ("n/a" if value is None else str(value)), False
    if isinstance(value, numbers.Integral):
        return f"{int(value):,}", True
    return ("n/a" if value != value else f"{float(value):.4g}"), True


@dataclass
class Page:
    """A report: its title, the finding, notes on the input, then blocks in the order added."""

    title: str
    finding: str
    notes: Sequence[str] = ()
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def section(self, heading: str) -> None:
        self.blocks.append({"kind": "section", "text": heading})

    def text(self, text: str) -> None:
        self.blocks.append({"kind": "text", "text": text})

    def warning(self, text: str) -> None:
        self.blocks.append({"kind": "warning", "text": text})

    def code(self, text: str) -> None:
        self.blocks.append({"kind": "code", "text": text})

    def link(self, text: str, relative_path: str) -> None:
        self.blocks.append({"kind": "link", "text": text, "target": quote(relative_path)})

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Numbers are shown to four digits."""
        cells = [[_cell(value) for value in row] for row in rows]
        numeric = [any(row[i][1] for row in cells) for i in range(len(header))]
        heads = list(zip(header, numeric, strict=True))
        self.blocks.append({"kind": "table", "header": heads, "rows": cells})

    def figure(
        self, draw: Callable[[Figure], Any], caption: str, size: tuple[float, float] = (8, 3)
    ) -> None:
        """``draw`` fills a new matplotlib figure of ``size`` inches."""
        self.image(render(draw, size), caption)

    def image(self, png: bytes, caption: str) -> None:
        data = base64.b64encode(png).decode()
        self.blocks.append({"kind": "figure", "data": data, "text": caption})

    def include(self, report: StrPath) -> None:
        """Add the blocks of a report that another Page wrote, and so has escaped."""
        html = Path(report).read_text(encoding="utf-8")
        blocks = html.partition("<main>")[2].rpartition("</main>")[0]
        self.blocks.append({"kind": "included", "html": blocks})

    def html(self) -> str:
        return _template().render(page=self, version=__version__)

    def write(self, path: StrPath) -> Path:
        Path(path).write_text(self.html(), encoding="utf-8")
        return Path(path)
