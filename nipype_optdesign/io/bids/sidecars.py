"""BIDS inheritance, and the timing that sidecars give a run."""

import math
from pathlib import Path
from typing import Any

import nibabel as nib

from ...errors import InputError, note, quoted, suggestion
from ..images import header_tr
from ..text import StrPath, read_json

#: No task is sampled this slowly: a larger repetition time is in milliseconds.
MAX_TR = 100.0

_NUMBERED = ("run", "echo")


def entities(path: StrPath) -> dict[str, str]:
    """The key-value pairs of a BIDS name. ``run-01`` and ``run-1`` give the same."""
    pairs = (part.partition("-") for part in Path(path).name.partition(".")[0].split("_"))
    return {
        key: value.lstrip("0") if key in _NUMBERED else value for key, dash, value in pairs if dash
    }


def inherited(path: StrPath, ending: str, root: Path | None = None) -> list[Path]:
    """The files ending in ``ending`` (``events.tsv``) that apply to ``path``, nearest last."""
    path = Path(path).absolute()
    folders = list(path.parents[:4])
    roots = [
        index
        for index, folder in enumerate(folders)
        if folder == root or (folder / "dataset_description.json").exists()
    ]
    own = entities(path).items()
    found = []
    for folder in reversed(folders[: roots[0] + 1 if roots else 1]):
        candidates = [*folder.glob(ending), *folder.glob(f"*_{ending}")]
        applying = [
            file
            for file in candidates
            if len(entities(file)) == file.name.count("_") and entities(file).items() <= own
        ]
        found += sorted(applying, key=lambda file: (len(entities(file)), file))
    return found


def read_metadata(image_path: StrPath, root: Path | None = None) -> dict[str, Any]:
    """An image's sidecars merged, the nearest winning. Outside BIDS, its namesake .json."""
    path = Path(image_path).absolute()
    namesake = path.with_name(path.name.removesuffix(".gz").removesuffix(".nii") + ".json")
    files = inherited(path, "bold.json", root)
    if namesake not in files and namesake.exists():
        files.append(namesake)
    metadata: dict[str, Any] = {}
    for file in files:
        metadata.update(read_json(file))
    return metadata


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
    image: nib.Nifti1Image,
    metadata: dict[str, Any],
    tr: float | None = None,
    start_time: float | None = None,
) -> tuple[float, float]:
    """The repetition time and the first volume's time: as given, else sidecar, else header."""
    if "VolumeTiming" in metadata:
        raise InputError(
            f"{path} has VolumeTiming in its sidecar. Unevenly spaced volumes are not supported, "
            "as the noise model needs one TR; if they are even, give RepetitionTime instead."
        )
    stated = {
        "--tr": tr,
        "the sidecar": _seconds(metadata, "RepetitionTime", path),
        "the header": header_tr(image) or None,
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
            note(f"{path}: {other} gives a TR of {value:g} s; using {tr:g} s from {source}.")
    if start_time is None:
        start_time = _seconds(metadata, "StartTime", path) or 0.0
    return tr, start_time
