"""What a result of the App was made from: ``*_provenance.json``."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from ... import __version__
from ...errors import InputError, listing, stored_notes
from ..bids.sidecars import entities
from ..text import StrPath, check_version, read_json, write_json

FORMAT_VERSION = 1
PROVENANCE = "provenance.json"
_LIBRARIES = ("nipype", "nilearn", "nibabel", "numpy", "scipy", "niimath", "mne")


def write_provenance(
    folder: Path, about: Mapping[str, Any], finding: str, notes: Sequence[str]
) -> Path:
    """``about`` has the result's title, subjects, sources and options."""
    software = {"nipype_optdesign": __version__}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            software[name] = version(name)
    content = {"format_version": FORMAT_VERSION, "title": about["title"], "finding": finding}
    content |= stored_notes(notes) | {key: about[key] for key in ("subjects", "sources", "options")}
    return write_json(folder / PROVENANCE, content | {"software": software})


def read_provenance(path: StrPath) -> dict[str, Any]:
    """Releases up to 0.2 stored no ``title`` and no ``subjects``, which the names then give."""
    stored = read_json(path)
    check_version(stored.get("format_version"), FORMAT_VERSION, path)
    kinds = {"finding": str, "notes": list, "sources": list, "options": dict}
    if not all(isinstance(stored.get(key), kind) for key, kind in kinds.items()):
        raise InputError(f"{path} is damaged; make it again.")
    named = {entities(str(source)).get("sub") for source in stored["sources"]}
    title = Path(path).name.removesuffix(f"_{PROVENANCE}")
    return {"title": title, "subjects": sorted(filter(None, named)), **stored}


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """What the earlier of two results was made with, where that is not as for the later."""
    changes = []
    if (before := set(old["subjects"])) != (now := set(new["subjects"])):
        lost, gained = ([f"sub-{s}" for s in sorted(own)] for own in (before - now, now - before))
        changes.append(
            f"other subjects (only then: {listing(lost, 5)}; only now: {listing(gained, 5)})"
        )
    elif old["sources"] != new["sources"]:
        changes.append("other runs")
    # An option that is left empty is as one that the earlier release did not have.
    was, options = ({k: v for k, v in own["options"].items() if v != []} for own in (old, new))
    if other := sorted(name for name in {*was, *options} if was.get(name) != options.get(name)):
        changes.append("another " + ", ".join(f"--{name.replace('_', '-')}" for name in other))
    return changes
