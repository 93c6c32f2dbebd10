"""What a run's ``channels.tsv`` says of its series."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from ....errors import InputError, Topic, listing, note, note_on, quoted, suggestion
from ...bids.sidecars import inherited
from ...tables import Table, is_missing, read_table
from .light import CHROMOPHORES, Light, Series

_STATUS = {"good": False, "bad": True}
_SHORT = {"true": True, "false": False, "1": True, "0": False}
_PARTS = re.compile(r"[-_ :,/\[\]()]+")
_NUMBERED = re.compile(r"(?i)S0*([0-9]+)[-_ ]?D0*([0-9]+)(?![0-9])")


@dataclass(frozen=True)
class Listed:
    """Pairs by their names, and units by their series' names or, for all of them, under ""."""

    bad: set[str] = field(default_factory=set)
    short: set[str] = field(default_factory=set)
    units: dict[str, str] = field(default_factory=dict)
    bad_auxiliary: set[str] = field(default_factory=set)


def read_listed(path: Path | None, light: Light) -> Listed:
    files = inherited(path, "channels.tsv") if path else []
    if not files:
        return Listed()
    table = read_table(files[-1], expect="name")
    if not len(table):
        note_on(table.path, " has a header, but no rows, so it marks no channel as bad.")
    bad, short = _flags(table, "status", _STATUS), _flags(table, "short_channel", _SHORT)
    names, types, units = (_column(table, name) for name in ("name", "type", "units"))
    pairs = _pairs(table, light.series)
    optical = [
        row
        for row, kind in enumerate(types)
        if pairs[row] or (names[row] not in light.auxiliary and kind.upper()[:4] in ("NIRS", ""))
    ]
    unknown = [row for row in optical if not pairs[row]]
    listed = {pairs[row] for row in optical}
    if unknown and {one.pair for one in light.series} - listed:
        # Then even the rows that match may do so by chance, as S3 does the third of S2, S3, S4.
        if by_order := _by_order(table, optical, light.series):
            note(
                f"{table.path} names other optodes than {path}, so rows are matched by order.",
                topic=Topic(str(table.path), "other optodes"),
            )
            pairs = [by_order.get(row, "") for row in range(len(table))]
        elif any(bad[row] or short[row] for row in optical):
            raise InputError(
                f"{table.where(unknown[0])}: {path} has no channel {quoted(names[unknown[0]])}, "
                "so it is unsure which are meant. Give source and detector as the file labels "
                f"them, or as in {quoted(light.series[0].pair)}."
            )
    elif absent := [names[row] for row in unknown if bad[row]]:
        note(
            f"{table.path} marks {listing(absent)} as bad, which {path} does not hold.",
            topic=Topic(str(table.path), f"absent channels {listing(absent)}"),
        )
    stated = {
        f"{pairs[row]} {kind}": units[row]
        for row in optical
        for kind in CHROMOPHORES
        if units[row] and _may_be(kind, f"{names[row]} {types[row]}")
    }
    if len(set(stated.values())) == 1:
        stated[""] = next(iter(stated.values()))
    return Listed(
        {pairs[row] for row in optical if bad[row]},
        {pairs[row] for row in optical if short[row]},
        stated,
        {name for name, flag in zip(names, bad, strict=True) if flag} & light.auxiliary.keys(),
    )


def _may_be(kind: str, words: str) -> bool:
    named = [own for own in (*CHROMOPHORES, "hbt") if own in words.casefold()]
    return not named or kind in named


def _column(table: Table, name: str) -> list[str]:
    cells = table.text(name) if table.find(name) else [""] * len(table)
    return ["" if is_missing(cell) or cell in ("NA", "NaN") else cell for cell in cells]


def _flags(table: Table, name: str, meanings: dict[str, bool]) -> list[bool]:
    if not table.find(name):
        for column in table.columns:
            words = {cell.casefold() for cell in _column(table, column)} - {""}
            if name == "status" and "bad" in words and words <= meanings.keys():
                raise InputError(
                    f"{table.path} marks channels as bad in {quoted(column)}. Call it 'status'."
                )
    cells = _column(table, name)
    for row, cell in enumerate(cells):
        if cell and cell.casefold() not in meanings:
            raise InputError(
                f"{table.where(row)}: {name} is {quoted(cell)}{suggestion(cell, meanings)}. "
                f"Write {', '.join(list(meanings)[:2])} or n/a."
            )
    return [meanings.get(cell.casefold(), False) for cell in cells]


def _pairs(table: Table, series: list[Series]) -> list[str]:
    """Each row's pair, or "": by its source and detector, else by its name, which is free text."""
    known = {one.pair for one in series}
    aliases: list[dict[str, str]] = []
    for optodes in ({one.source for one in series}, {one.detector for one in series}):
        ours = {key: o.name for o in optodes for key in (o.name.casefold(), o.name[1:])}
        aliases.append(ours | {label.casefold(): o.name for o in optodes for label in o.labels})

    def pair(*words: str) -> str:
        plain = (re.sub(r"^([sd]?)0+(?=[0-9])", r"\1", word.casefold()) for word in words)
        own = zip(aliases, words, plain, strict=True)
        name = "_".join(side.get(word.casefold()) or side.get(key, "") for side, word, key in own)
        return name if name in known else ""

    def by_name(name: str) -> str:
        if numbered := _NUMBERED.match(name):
            return pair(f"S{numbered[1]}", f"D{numbered[2]}")
        first, second, *_ = [*_PARTS.split(name), ""]
        return "" if first.isdecimal() else pair(first, second) or pair(second, first)

    columns = (_column(table, name) for name in ("name", "source", "detector"))
    return [
        pair(source, detector) if source and detector else by_name(name)
        for name, source, detector in zip(*columns, strict=True)
    ]


def _by_order(table: Table, rows: list[int], series: list[Series]) -> dict[int, str]:
    """BIDS asks for rows in the order of the series. It is trusted if the optodes recur alike."""
    if len(rows) != len(series):
        return {}
    for kind in ("source", "detector"):
        cells = _column(table, kind)
        links = {(cells[r], getattr(one, kind).name) for r, one in zip(rows, series, strict=True)}
        if not all(cells[r] for r in rows) or any(
            len(set(own)) < len(links) for own in zip(*links, strict=True)
        ):
            return {}
    return {row: one.pair for row, one in zip(rows, series, strict=True)}
