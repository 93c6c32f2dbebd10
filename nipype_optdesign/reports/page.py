"""A self-contained HTML page, in which all text is escaped."""

import base64
import hashlib
import json
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import jinja2

from .. import __version__
from ..errors import merged_notes
from ..io.text import StrPath
from .references import cited, software

if TYPE_CHECKING:  # a page that only joins others needs no matplotlib, which is slow to load
    from matplotlib.figure import Figure


@cache
def _source(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


@cache
def _template() -> jinja2.Template:
    return jinja2.Environment(autoescape=True, trim_blocks=True).from_string(_source("page.html"))


def _cell(value: Any) -> tuple[str, bool]:
    if isinstance(value, Decimal):
        return f"{value:f}", True
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return ("n/a" if value is None else str(value)), False
    if isinstance(value, numbers.Integral):
        return f"{int(value):,}", True
    return ("n/a" if value != value else f"{float(value):.4g}"), True


@dataclass
class Page:
    """A report: its title, the finding, notes on the input, blocks as added, then the methods."""

    title: str
    finding: str
    notes: Sequence[str] = ()
    blocks: list[dict[str, Any]] = field(default_factory=list)
    paragraphs: list[str] = field(default_factory=list)

    def section(self, heading: str) -> None:
        self.blocks.append({"kind": "section", "text": heading})

    def text(self, text: str) -> None:
        self.blocks.append({"kind": "text", "text": text})

    def warning(self, text: str) -> None:
        self.blocks.append({"kind": "warning", "text": text})

    def points(self, points: Mapping[str, str]) -> None:
        """Short paragraphs, each led by its key in bold."""
        self.blocks.append({"kind": "points", "points": list(points.items())})

    def methods(self, *paragraphs: str, first: bool = False) -> None:
        """Text for a paper. Versions, and the works that it cites, are added at the page's end."""
        texts = [*paragraphs, *self.paragraphs] if first else [*self.paragraphs, *paragraphs]
        self.paragraphs = list(dict.fromkeys(filter(None, texts)))

    def code(self, text: str) -> None:
        self.blocks.append({"kind": "code", "text": text})

    def link(self, text: str, relative_path: str) -> None:
        self.blocks.append({"kind": "link", "text": text, "target": quote(relative_path)})

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Numbers are shown to four digits, and a Decimal as it is."""
        cells = [[_cell(value) for value in row] for row in rows]
        numeric = [any(row[i][1] for row in cells) for i in range(len(header))]
        heads = list(zip(header, numeric, strict=True))
        self.blocks.append({"kind": "table", "header": heads, "rows": cells})

    def figure(
        self, draw: Callable[["Figure"], Any], caption: str, size: tuple[float, float] = (8, 3)
    ) -> None:
        """``draw`` fills a new matplotlib figure of ``size`` inches."""
        from .style import render

        self.image(render(draw, size), caption)

    def image(self, picture: "bytes | Figure", caption: str) -> None:
        """A PNG, or a finished figure."""
        from .style import as_png

        png = picture if isinstance(picture, bytes) else as_png(picture)
        self.blocks.append(
            {"kind": "figure", "data": base64.b64encode(png).decode(), "text": caption}
        )

    def explorer(self, content: Mapping[str, Any], caption: str) -> None:
        """A viewer of volumes; ``content`` comes from :mod:`.maps.explorer`."""
        self.blocks.append({"kind": "explorer", "content": json.dumps(content), "text": caption})

    def extend(self, other: "Page") -> None:
        """Add another page's blocks and methods."""
        self.blocks += other.blocks
        self.methods(*other.paragraphs)

    def html(self) -> str:
        explored = any(block["kind"] == "explorer" for block in self.blocks)
        script = _source("explorer.js") if explored else ""
        versions = software(" ".join(self.paragraphs)) if self.paragraphs else ""
        return _template().render(
            page=self,
            notes=merged_notes(self.notes),
            version=__version__,
            script=script,
            # The page's policy lets this one script run, and no other.
            digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            software=versions,
            references=cited(" ".join([*self.paragraphs, versions])),
        )

    def write(self, path: StrPath) -> Path:
        Path(path).write_text(self.html(), encoding="utf-8")
        return Path(path)
