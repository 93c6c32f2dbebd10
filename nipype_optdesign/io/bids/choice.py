"""Choosing among a study's files, until one is left for each acquisition."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError, listing, note, note_on, quoted, suggestion
from ...options.study import SelectionOptions
from ..text import as_list, read_json
from .listing import ACQUISITION, DERIVED, KINDS, VERSIONS, BidsFile, plain_value

PREFERRED_SPACE = "MNI152NLin2009cAsym"
#: Spaces in which a place of one subject is not the same place of another. In the first, at
#: least the subject's runs line up.
ANATOMICAL_SPACES = ("T1w", "T2w", "anat", "individual", "ACPC", "fsnative")
_RUN_SPACES = ("func", "bold", "boldref", "sbref", "run", "orig", "scanner", "native")
OWN_SPACES = (*ANATOMICAL_SPACES, *_RUN_SPACES)
#: What stands for a missing space or res label.
NATIVE = "native"

#: PyBIDS's names, which filter files use.
_LONG_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "ce": "ceagent",
    "rec": "reconstruction",
    "dir": "direction",
}
_KEYS = {
    name: key
    for key in (*ACQUISITION, *VERSIONS, *DERIVED, "datatype", "suffix", "extension")
    for name in (key, _LONG_NAMES.get(key, key))
}
#: What fMRIPrep's filter files select besides the runs.
_OTHER_ENTRIES = {"t1w", "t2w", "flair", "roi", "fmap", "sbref", "dwi", "pet", "asl"}
_SPECIAL = {None: "", "<Query.NONE: 1>": "", "<Query.REQUIRED: 2>": "*", "<Query.ANY: 2>": "*"}


@dataclass(frozen=True)
class Filters:
    """A ``--bids-filter-file``: the values allowed of each entity, with "" for none."""

    #: The file's entry that applies, ``bold`` or ``nirs``; empty without a file.
    entry: str
    allowed: dict[str, list[str]]

    @classmethod
    def read(cls, path: Path | None) -> "Filters":
        if path is None:
            return cls("", {})
        content = read_json(path)
        entry = "nirs" if "nirs" in content and "bold" not in content else "bold"
        if entry not in content and content.keys() <= _OTHER_ENTRIES:
            note_on(path, ' has no "bold" entry, so it leaves out no run.')
            return cls("", {})
        if not isinstance(content.get(entry), dict):
            raise InputError(f'{path} needs a "bold" or "nirs" object of BIDS entities.')
        allowed = {}
        for name, given in content[entry].items():
            if name not in _KEYS:
                raise InputError(
                    f"--bids-filter-file: {quoted(name)} is not an entity of a functional run"
                    f"{suggestion(name, _KEYS)}."
                )
            given = given if isinstance(given, list) else [given]
            if not all(value is None or type(value) in (str, int) for value in given):
                raise InputError(
                    f'--bids-filter-file: {name} takes labels, whole numbers, null or "*".'
                )
            key = _KEYS[name]
            texts = (_SPECIAL.get(value, str(value)).removeprefix(".") for value in given)
            allowed[key] = [plain_value(key, text.removeprefix(f"{key}-")) for text in texts]
        return cls(entry, allowed)

    def apply(self, files: Iterable[BidsFile], keys: Sequence[str] = ()) -> list[BidsFile]:
        """The files that pass, judged by all entities or only by ``keys``."""
        rules = [(key, ok) for key, ok in self.allowed.items() if not keys or key in keys]
        return [file for file in files if all(_passes(file, key, ok) for key, ok in rules)]


def _passes(file: BidsFile, key: str, allowed: list[str]) -> bool:
    datatype = file.path.parent.name
    others = {"datatype": datatype, "suffix": file.suffix, "extension": file.extension[1:]}
    value = others.get(key, file.get(key))
    return value in allowed or (bool(value) and "*" in allowed)


def values(files: Iterable[BidsFile], key: str) -> list[str]:
    return sorted({file.get(key) for file in files})


def having(files: Iterable[BidsFile], key: str, wanted: Sequence[str]) -> list[BidsFile]:
    return [file for file in files if not wanted or file.get(key) in wanted]


def check_chosen(what: str, wanted: Iterable[str], found: Sequence[str]) -> None:
    for label in wanted:
        if label not in found:
            raise InputError(
                f"No {what} {quoted(label)}{suggestion(label, found)}. "
                f"Found: {listing(filter(None, found))}."
            )


def some_names(files: Sequence[BidsFile]) -> str:
    """The first few names, in full, for a message."""
    more = f" and {len(files) - 3} more" if len(files) > 3 else ""
    return ", ".join(file.path.name for file in files[:3]) + more


def one_grid(files: list[BidsFile], options: SelectionOptions) -> list[BidsFile]:
    """Preprocessed images of one kind, in one space, at one resolution."""
    offered = list(_labelled(_first_kind(files), "space"))
    templates = [space for space in offered if space not in (NATIVE, *OWN_SPACES)]
    usual = [PREFERRED_SPACE] if PREFERRED_SPACE in offered else templates or offered
    files = _choose(_labelled(files, "space"), "space", options.space, usual)
    grids = _labelled(files if options.resolution else _first_kind(files), "res", "den")
    given = options.resolution and plain_value("res", options.resolution.removeprefix("res-"))
    return _first_kind(_choose(grids, "resolution", given, []))


def _first_kind(files: list[BidsFile]) -> list[BidsFile]:
    present = {file.kind for file in files}
    first = next(kind for kind in KINDS.values() if kind in present)
    return [file for file in files if file.kind == first]


def _labelled(files: list[BidsFile], key: str, other: str = "") -> dict[str, list[BidsFile]]:
    groups: dict[str, list[BidsFile]] = {}
    for file in files:
        groups.setdefault(file.get(other) or file.get(key) or NATIVE, []).append(file)
    return dict(sorted(groups.items()))


def _choose(
    groups: dict[str, list[BidsFile]], option: str, given: str | None, usual: list[str]
) -> list[BidsFile]:
    check_chosen(option, as_list(given), list(groups))
    picks = as_list(given) or usual or list(groups)
    if len(picks) > 1:
        raise InputError(f"The images come in {listing(picks)}. Choose one with --{option}.")
    return groups[picks[0]]


def by_acquisition(files: Iterable[BidsFile]) -> list[list[BidsFile]]:
    """Each acquisition's files, as few as the stated rules leave. Hemispheres stay together."""
    groups: dict[tuple[str, ...], list[BidsFile]] = {}
    for file in files:
        groups.setdefault(file.acquisition, []).append(file)
    left_out: dict[str, list[BidsFile]] = {}
    chosen = []
    for group in groups.values():
        for reason, rule in (
            ("only magnitude images are analysed", _magnitudes),
            ("the echoes' combination is there", _combined),
            ("each is a second copy of a run that is analysed", _single_copies),
        ):
            kept = rule(group)
            left_out.setdefault(reason, []).extend(file for file in group if file not in kept)
            group = kept
        if group:
            chosen.append(group)
    for reason, dropped in left_out.items():
        if dropped:
            note(f"Left out, as {reason}: {some_names(dropped)}.", values(dropped, "sub"))
    return chosen


def _magnitudes(group: list[BidsFile]) -> list[BidsFile]:
    # Before BIDS had part-, converters wrote rec-phase.
    kept = [f for f in group if f.get("part") in ("", "mag") and f.get("rec") != "phase"]
    return kept if len(values(kept, "part")) < 2 else having(kept, "part", ["mag"])


def _combined(group: list[BidsFile]) -> list[BidsFile]:
    return having(group, "echo", [""]) or group


def _single_copies(group: list[BidsFile]) -> list[BidsFile]:
    """Of names that say the same, one whose content is there, and the compressed one."""
    best: dict[tuple[str, ...], BidsFile] = {}
    for file in sorted(
        group, key=lambda f: (not f.path.exists(), f.extension != ".nii.gz", f.path)
    ):
        best.setdefault(tuple(map(file.get, (*VERSIONS, "cohort", "hemi"))), file)
    return [file for file in group if file in best.values()]


def differing(group: list[BidsFile]) -> list[str]:
    """The entities in which an acquisition's files still differ."""
    return [key for key in (*VERSIONS, "cohort") if len(values(group, key)) > 1]


def question(groups: list[list[BidsFile]], filters: Filters) -> InputError:
    """Ask which version to analyse, and offer a filter that leaves every run one."""
    keys = list(dict.fromkeys(key for group in groups for key in differing(group)))
    picked: dict[str, set[str]] = {key: set() for key in keys}
    for group in sorted(groups, key=len):
        # The middle echo has the most usual contrast.
        order = [group[(len(group) - 1) // 2], *group] if "echo" in keys else group
        pick = max(order, key=lambda file: sum(file.get(key) in picked[key] for key in keys))
        for key in keys:
            picked[key].add(pick.get(key))
    allowed = filters.allowed | {key: sorted(labels) for key, labels in picked.items()}
    example = {_LONG_NAMES.get(key, key): _as_json(key, ok) for key, ok in allowed.items()}
    first = next(group for group in groups if differing(group))
    combine = "Combine the echoes with fMRIPrep, or pick" if "echo" in keys else "Pick"
    return InputError(
        f"Some runs have several images of one acquisition, which differ in {' and '.join(keys)}: "
        f"{some_names(first)}. {combine} one with --bids-filter-file and a file that holds, "
        f"for example, {json.dumps({'nirs' if first[0].kind == 'nirs' else 'bold': example})}"
    )


def _as_json(key: str, labels: list[str]) -> Any:
    numbered = key in ("run", "echo", "chunk")
    found = [int(label) if numbered and label.isdecimal() else label or None for label in labels]
    return found[0] if len(found) == 1 else found
