"""The tables that name an atlas's labels, such as BIDS's ``dseg.tsv``."""

import re
from pathlib import Path

from ....errors import InputError, quoted
from ...bids.sidecars import entities
from ...tables import Table, is_missing, read_table
from ...text import StrPath
from ..formats.gifti import is_gifti, named_side, with_twin
from ..formats.labels import is_annot

#: A label's side (``left``, ``right``, or "" for either), and its number.
Key = tuple[str, int]

_SIDES = {"l": "left", "lh": "left", "left": "left", "r": "right", "rh": "right", "right": "right"}
_NO_SIDE = ("b", "both", "bilateral", "lr", "m", "mid", "midline", "none", "na")


def _label_files(path: StrPath) -> list[Path]:
    return with_twin(path) if is_gifti(path) or is_annot(path) else [Path(path)]


def atlas_files(path: StrPath) -> list[Path]:
    """An atlas, its other hemisphere and its tables of names, as far as it has them."""
    files = _label_files(path)
    return list(dict.fromkeys([*files, *(table for file in files for table in _tables(file))]))


def _tables(path: Path) -> list[Path]:
    """A file's namesake, else the closest ``dseg.tsv`` that applies: one, or one for each side."""
    if is_annot(path):  # its numbers are only places in its own table
        return []
    stem = re.sub(r"(\.d?label)?\.(nii|gii)(\.gz)?$", "", path.name)
    if (namesake := path.with_name(f"{stem}.tsv")).exists():
        return [namesake]
    own = entities(path)
    folders = [path.parent]
    if tops := [
        f for f in path.absolute().parents[:4] if (f / "dataset_description.json").exists()
    ]:
        folders += [f for f in path.absolute().parents[1:4] if f.is_relative_to(tops[0])]
    found = []
    for sided in [own] if "hemi" in own else [own | {"hemi": side} for side in "LR"]:
        applying = [
            (-depth, len(entities(file)), file)
            for depth, folder in enumerate(folders)
            for file in folder.glob("*dseg.tsv")
            if len(entities(file)) == file.name.count("_")
            and entities(file).items() <= sided.items()
        ]
        found += [max(applying)[2]] if applying else []
    return list(dict.fromkeys(found))


def listed_names(path: StrPath) -> tuple[dict[Key, str], list[Path]]:
    """The names that an atlas's tables give, and those tables."""
    names: dict[Key, str] = {}
    tables = list(dict.fromkeys(table for file in _label_files(path) for table in _tables(file)))
    for table in tables:
        # A table for one side goes with a file for one side, or says so as BIDS does.
        sided = is_gifti(path) or "hemi" in entities(table)
        names |= _read_names(table, (named_side(table) or [""])[0] if sided else "")
    return names, tables


def side_in(name: str) -> str:
    """The one side that a name speaks of, as LH_Visual and ctx-rh-insula do; else ""."""
    sides = {_SIDES[word] for word in re.split(r"[\W_]+", name.casefold()) if word in _SIDES}
    return sides.pop() if len(sides) == 1 else ""


def _read_names(path: Path, side: str) -> dict[Key, str]:
    table = read_table(path, expect="index")
    texts = table.text("label" if table.find("label") and not table.find("name") else "name")
    if all(map(is_missing, texts)):
        raise InputError(f"{path} has a header, but no names. Fill it in, or remove it.")
    numbers = table.numbers("index")
    sides = [own or side for own in _sides(table)]
    if not any(sides) and len(set(numbers)) < len(set(zip(numbers, texts, strict=True))):
        sides = [side_in(text) for text in texts]
    names: dict[Key, str] = {}
    for row, (own, number, name) in enumerate(zip(sides, numbers, texts, strict=True)):
        if number != round(number):
            raise InputError(f"{table.where(row)}: index {number:g} is not a whole number.")
        if is_missing(name):
            if not own:
                continue
            name = ""  # the row still says that this side has the number too
        if (first := names.setdefault((own, int(number)), name)) != name and number:
            raise InputError(
                f"{table.where(row)}: index {number:g} is both {quoted(first)} and {quoted(name)}. "
                "Give each index one name, or tell the sides apart in a column 'hemi'."
            )
    return names


def _sides(table: Table) -> list[str]:
    column = next(filter(table.find, ("hemi", "hemisphere")), None)
    cells = table.text(column) if column else [""] * len(table)
    for row, cell in enumerate(cells):
        if not (side_in(cell) or is_missing(cell) or cell.casefold() in _NO_SIDE or "/" in cell):
            raise InputError(f"{table.where(row)}: {column} is {quoted(cell)}. Write L, R or n/a.")
    return [side_in(cell) for cell in cells]
