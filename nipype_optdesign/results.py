"""How a result shows itself: in a few lines of text, or of HTML in a notebook."""

import textwrap
from collections.abc import Mapping
from html import escape
from typing import Any

_MAX_ROWS = 10


def _cell(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else textwrap.shorten(str(value), 160)


class Result:
    """A base for ``@dataclass(repr=False)`` results. Its ``finding``, if it has one, leads."""

    def _facts(self) -> Mapping[str, Any]:
        """A few values by their labels. One that is None is left out."""
        return {}

    def _table(self) -> Any:
        """Columns by name, or a DataFrame, whose first rows a notebook shows."""
        return {}

    def _shown(self) -> tuple[str, dict[str, str]]:
        notes = len(getattr(self, "notes", ()))
        facts = {**self._facts(), "notes": f"{notes}, in .notes" if notes else None}
        shown = {label: _cell(value) for label, value in facts.items() if value is not None}
        return textwrap.shorten(getattr(self, "finding", ""), 480), shown

    def __repr__(self) -> str:
        finding, facts = self._shown()
        lines = [*textwrap.wrap(finding, 96), *(f"{k}: {v}" for k, v in facts.items())]
        return "\n  ".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Any) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(_cell(c))}</{tag}>" for c in cells) + "</tr>"

        (finding, facts), table = self._shown(), self._table()
        html = f"<p><b>{type(self).__name__}</b> {escape(finding)}</p>"
        html += "<table>" + "".join(row("td", fact) for fact in facts.items()) + "</table>"
        if rows := list(zip(*(table[name] for name in table), strict=True)):
            body = "".join(row("td", cells) for cells in rows[:_MAX_ROWS])
            more = f"<p>{len(rows) - _MAX_ROWS:,} more rows</p>" * (len(rows) > _MAX_ROWS)
            html += f"<table>{row('th', table)}{body}</table>{more}"
        return f"<div>{html}</div>"
