"""Finding fMRIPrep's folder, and what its versions leave unsaid."""

import os
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...errors import InputError, note
from ...options.study import SelectionOptions
from ..text import read_json
from .listing import Dataset, entries

#: How far below ``derivatives/`` to look: ``fmriprep/23.2.0/output/fmriprep`` is four.
_DEPTH = 4

#: Folders that hold a pipeline's inputs or its scratch files, and never its results.
_NOT_RESULTS = re.compile(r"\..*|sub-.*|sourcedata|code|logs|figures|fsaverage.*|.*_wf")

#: The first version to write ``StartTime``.
_STATES_START = (20, 2, 4)


def find_derivatives(raw: Dataset, options: SelectionOptions) -> Dataset | None:
    """The folder of preprocessed images. One of fMRIPrep's is used or refused, never passed by."""
    if options.ignore_derivatives:
        if options.derivatives:
            raise InputError("Give --derivatives or --ignore-derivatives, not both.")
        return None
    if options.derivatives:
        given = Dataset(options.derivatives.absolute())
        if not given.root.is_dir():
            raise InputError(f"--derivatives {given.root} is not a folder.")
        if _is_usable(given):
            return given
        folders = list(_below(given.root, _DEPTH))
    else:
        tops = (name for name in entries(raw.root) if re.search("deriv|fmriprep", name, re.I))
        folders = [folder for name in tops for folder in _below(raw.root / name, _DEPTH)]
    # A link to a folder is that folder.
    distinct = {folder.resolve(): folder for folder in reversed(folders)}
    candidates = [Dataset(folder) for folder in sorted(distinct.values())]
    found = [d for d in candidates if _is_usable(d) and _maker(d.root)[0] != "nipype_optdesign"]
    if not options.derivatives and _is_usable(raw):
        found.insert(0, raw)
    # Many tools write surfaces under names like fMRIPrep's. Those come after all else.
    likely = [d for d in found if _is_fmriprep(d) or _is_usable(d, desc="preproc")]
    if likely or (found and not options.derivatives and _has_volumes(raw)):
        found = likely
    if len(found) > 1:
        choices = " or ".join(shlex.quote(str(d.root)) for d in found[:10])
        raise InputError(
            f"Several folders hold preprocessed images. Choose one with --derivatives: {choices}"
        )
    if options.derivatives and not found:
        raise InputError(_no_images(f"--derivatives {given.root}"))
    unusable = [
        d.root
        for d in candidates
        if not any(used.root.is_relative_to(d.root) for used in found) and _is_fmriprep(d)
    ]
    if found:
        others = [str(folder) for folder in unusable if not folder.is_relative_to(found[0].root)]
        but = f" There are none in {', '.join(others[:5])}." if others else ""
        if not options.derivatives:
            note(f"Using the preprocessed images in {found[0].root}.{but}")
        return found[0]
    has_raw = _has_volumes(raw)
    if not has_raw and _maker(raw.root)[0] == "fmriprep":
        unusable = [raw.root]
    if unusable:
        way_out = " To analyse the raw images, give --ignore-derivatives." if has_raw else ""
        raise InputError(_no_images(f"fMRIPrep's folder {unusable[0]}") + way_out)
    return None


def _no_images(folder: str) -> str:
    return (
        f"{folder} holds no resampled BOLD (sub-*/func/*desc-preproc_bold.nii.gz, GIFTI or CIFTI). "
        "Fetch or unpack it, or let fMRIPrep finish at its full level: the minimal one writes none."
    )


def _below(folder: Path, depth: int) -> Iterator[Path]:
    """``folder`` and those in it. An archive or a dangling link may stand for fMRIPrep's."""
    if not folder.is_dir():
        if re.search(r"fmriprep.*\.(zip|tar|tgz|tar\.gz)$", folder.name, re.I) or (
            not folder.exists() and "fmriprep" in folder.name.casefold()
        ):
            yield folder
        return
    yield folder
    names = []
    if depth:
        with suppress(OSError), os.scandir(folder) as found:
            names = sorted(e.name for e in found if e.is_dir() or "fmriprep" in e.name.casefold())
    for name in names:
        if not _NOT_RESULTS.fullmatch(name) or name.endswith(".zip"):
            yield from _below(folder / name, depth - 1)


def _has_volumes(dataset: Dataset) -> bool:
    files = dataset.files("func")
    return any(f.is_series and f.kind == "volume" and not f.get("desc") for f in files)


def _is_usable(dataset: Dataset, desc: str = "") -> bool:
    try:
        files = dataset.files("func")
        return any(file.is_preprocessed and desc in ("", file.get("desc")) for file in files)
    except InputError:
        if "fmriprep" in dataset.root.name.casefold():
            raise
        return False  # another tool's folder, which we may not read


def _is_fmriprep(dataset: Dataset) -> bool:
    if maker := _maker(dataset.root)[0]:
        return maker == "fmriprep"
    if "fmriprep" in dataset.root.name.casefold():
        return True
    with suppress(InputError):
        for subject in dataset.subjects[:1]:
            # Each subject's job may have been given an output folder of its own.
            inner = entries(dataset.root / f"sub-{subject}")
            files = dataset.files("func", [subject])
            return "fmriprep" in inner or any(file.get("desc") == "coreg" for file in files)
    return False


def generated_by(folder: Path) -> list[dict[str, str]]:
    """The ``Name`` and any ``Version`` of each pipeline that a folder's description names."""
    try:
        description = read_json(folder / "dataset_description.json")
    except (InputError, OSError):
        return []
    makers = description.get("GeneratedBy") or description.get("PipelineDescription")
    return [
        {key: str(maker[key]) for key in ("Name", "Version") if key in maker}
        for maker in (makers if isinstance(makers, list) else [makers])
        if isinstance(maker, dict) and "Name" in maker
    ]


def _maker(folder: Path) -> tuple[str, tuple[int, ...]]:
    """The first of those pipelines, in lower case, and its version."""
    maker: dict[str, str] = next(iter(generated_by(folder)), {})
    name = str(maker.get("Name", "")).casefold()
    version = re.match(
        r"v?([0-9]{1,4})\.([0-9]{1,4})(?:\.([0-9]{1,4}))?", str(maker.get("Version"))
    )
    numbers = tuple(map(int, version.groups("0"))) if version else ()
    return "fmriprep" if name.startswith("fmriprep") else name, numbers


def unstated_start(folder: Path, metadata: dict[str, Any], early_name: bool) -> float | None:
    """The time to which slices were corrected, for images whose sidecars have no ``StartTime``."""
    slices, corrected = metadata.get("SliceTiming"), metadata.get("SliceTimingCorrected")
    timed = isinstance(slices, list) and slices and all(type(t) in (int, float) for t in slices)
    if corrected is False or not (timed or corrected):
        return None
    maker, version = _maker(folder)
    known = maker == "fmriprep" and bool(version)
    if not corrected and known and version >= _STATES_START:
        return None
    if not timed or not (corrected or known or early_name):
        note(
            f"The sidecars in {folder} have no StartTime, so the first volume is taken to be at "
            "0 s. If slice timing was corrected, give the time it was corrected to as --start-time."
        )
        return None
    # The default of 3dTshift, which those versions called.
    start = round(sum(metadata["SliceTiming"]) / len(metadata["SliceTiming"]), 4)
    who = f"fMRIPrep {'.'.join(map(str, version))}" if known else f"The pipeline of {folder}"
    note(
        f"{who} corrected slice timing without writing StartTime. The first volume is taken to be "
        f"at {start:.3g} s, the middle of SliceTiming, unless --start-time is given. "
        "If slice timing was left uncorrected, give --start-time 0."
    )
    return start
