"""BIDS inheritance, and the timing that sidecars give a run."""

import math
from pathlib import Path
from typing import Any

import nibabel as nib

from ...errors import InputError, note_on, quoted, suggestion
from ..images import header_tr
from ..text import StrPath
from .companions import sidecar_metadata
from .listing import BidsFile, Dataset

#: No task is sampled this slowly: a larger repetition time is in milliseconds.
MAX_TR = 100.0


def entities(path: StrPath) -> dict[str, str]:
    """The key-value pairs of a BIDS name. ``run-01`` and ``run-1`` give the same."""
    return BidsFile.parse(Path(path)).entities


def _located(path: StrPath, root: Path | None) -> tuple[Dataset, Path, BidsFile]:
    """A file's data set, and its place in it. Outside BIDS that is its own folder."""
    path = Path(path).absolute()
    tops = (f for f in path.parents[:4] if f == root or (f / "dataset_description.json").exists())
    top = next(tops, path.parent)
    return Dataset(top), path.relative_to(top), BidsFile.parse(path)


def inherited(path: StrPath, ending: str, root: Path | None = None) -> list[Path]:
    """The files ending in ``ending`` (``events.tsv``) that apply to ``path``, nearest last."""
    dataset, inside, file = _located(path, root)
    suffix, dot, extension = ending.partition(".")
    return dataset.inherited(inside, file, suffix, dot + extension)


def read_metadata(image_path: StrPath, root: Path | None = None) -> dict[str, Any]:
    """A series' sidecars merged, the nearest winning. Outside BIDS, its namesake .json."""
    return sidecar_metadata(*_located(image_path, root))


def sidecar_field(path: StrPath, metadata: dict[str, Any], key: str) -> Any:
    """A field's value or None. A key that is nearly right must not pass for a missing one."""
    for other in metadata:
        if key not in metadata and other.strip().casefold() == key.casefold():
            raise InputError(
                f"The sidecar of {path} has {quoted(other)}{suggestion(other, [key])}."
            )
    return metadata.get(key)


def _seconds(metadata: dict[str, Any], key: str, path: StrPath) -> float | None:
    if (value := sidecar_field(path, metadata, key)) is None:
        return None
    if type(value) not in (int, float) or not abs(value) < 1e9:
        raise InputError(f"{key} in the sidecar of {path} must be a number, not {quoted(value)}.")
    return float(value)


def run_timing(
    path: StrPath,
    image: nib.Nifti1Image | float,
    metadata: dict[str, Any],
    tr: float | None = None,
    start_time: float | None = None,
) -> tuple[float, float]:
    """The repetition time and the first volume's time: as given, else sidecar, else header.

    A file that is no NIfTI image gives its own TR as ``image``, or 0.0 for none.
    """
    if "VolumeTiming" in metadata:
        raise InputError(
            f"{path} has VolumeTiming in its sidecar. Unevenly spaced volumes are not supported, "
            "as the noise model needs one TR; if they are even, give RepetitionTime instead."
        )
    stated = {
        "--tr": tr,
        "the sidecar": _seconds(metadata, "RepetitionTime", path),
        "the header": (image if isinstance(image, float) else header_tr(image)) or None,
    }
    known = [(source, value) for source, value in stated.items() if value is not None]
    if not known:
        raise InputError(f"{path} has no repetition time in a sidecar or its header. Give --tr.")
    source, tr = known[0]
    if not 0 < tr <= MAX_TR:
        raise InputError(
            f"{path}: {source} gives a TR of {tr:g} s. If that is milliseconds, state it in "
            "seconds, as RepetitionTime in the sidecar or with --tr."
        )
    for other, value in known[1:2]:
        if not math.isclose(value, tr, rel_tol=1e-3):
            note_on(
                path,
                f": {other} gives a TR of {value:g} s; using {tr:g} s from {source}.",
                kind=f"TR of {other} and {source}",
            )
    if start_time is None:
        start_time = _seconds(metadata, "StartTime", path) or 0.0
    return tr, start_time
