"""Finding a study's runs, raw or preprocessed by fMRIPrep."""

import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...errors import InputError, listing, note, quoted, suggestion
from ...options.study import SelectionOptions
from ..names import check_label, run_stem
from ..text import StrPath, read_json
from .sidecars import entities, inherited, read_metadata

_PREFERRED_SPACE = "MNI152NLin2009cAsym"
_NATIVE_SPACES = ("", "T1w", "anat", "func", "boldref", "fsnative")

#: Entities that fMRIPrep adds to the name of a raw run.
_ADDED = re.compile(r"_(?:space|cohort|res|den|desc)-[^_]+")


@dataclass(frozen=True, kw_only=True)
class StudyRun:
    """The files of one run. Timing that is not given comes from its sidecars or header."""

    subject: str
    bold_file: Path
    events_file: Path | None
    task: str = "task"
    session: str | None = None
    space: str | None = None
    mask_file: Path | None = None
    confounds_file: Path | None = None
    tr: float | None = None
    start_time: float | None = None
    #: Whether the images still need preprocessing.
    raw: bool = False
    metadata: dict[str, Any] = field(default_factory=dict)
    #: How provenance names the image, if not by its path.
    uri: str | None = None

    def __post_init__(self) -> None:
        for name in ("bold_file", "events_file", "mask_file", "confounds_file"):
            if (path := getattr(self, name)) is not None:
                object.__setattr__(self, name, Path(path).absolute())
        for name in ("subject", "task", "session", "space"):
            if (label := getattr(self, name)) is not None:
                check_label(label, f"{self.bold_file}: the {name}")


@dataclass
class Study:
    """The runs that were asked for, and for each broken subject what is wrong."""

    runs: list[StudyRun]
    problems: dict[str, str]
    derivatives: Path | None


def find_runs(bids_dir: StrPath, options: SelectionOptions) -> Study:
    """List the selected runs. No image is opened."""
    root = Path(bids_dir).absolute()
    if not root.is_dir():
        raise InputError(f"The BIDS folder {root} does not exist.")
    if not options.skip_bids_validation and not (root / "dataset_description.json").exists():
        raise InputError(
            f"{root} has no dataset_description.json, so it is not a BIDS data set. "
            "Give the study's top folder, or --skip-bids-validation."
        )
    subjects = [label.removeprefix("sub-") for label in options.participant_label]
    derivatives = _find_derivatives(root, options)
    on_disk = sorted(
        {path.name[4:] for top in (root, derivatives or root) for path in top.glob("sub-*/")}
    )
    _check_chosen("subject", subjects, on_disk)
    filters = _filters(options)
    raw = [f for f in _bold_files(root, subjects, filters) if "desc" not in entities(f)]
    if not options.skip_bids_validation:
        _check_names(root, raw)
    files = raw
    if derivatives:
        files = _bold_files(derivatives, subjects, filters)
        files = [file for file in files if entities(file).get("desc") == "preproc"]
    elif options.space or options.resolution:
        raise InputError("--space and --resolution need fMRIPrep's images: give --derivatives.")
    for key, name, chosen in (
        ("task", "task", options.task),
        ("ses", "session", options.session_label),
    ):
        wanted = [label.removeprefix(f"{key}-") for label in chosen]
        _check_chosen(name, wanted, _values(files, key))
        raw, files = (_having(found, key, wanted) for found in (raw, files))
    if not files:
        kind = "desc-preproc_bold" if derivatives else "bold"
        raise InputError(f"{derivatives or root} has no func/*_{kind}.nii(.gz) that was asked for.")
    if derivatives:
        files = _one_grid(files, options)

    study = Study([], {}, derivatives)
    for file in files:
        try:
            study.runs.append(_describe(file, root, derivatives))
        except InputError as error:
            study.problems.setdefault(entities(file)["sub"], str(error))
    _account_for_the_rest(study, raw, files, subjects or on_disk, bool(subjects))
    return study


def _account_for_the_rest(
    study: Study, raw: list[Path], files: list[Path], subjects: list[str], named: bool
) -> None:
    """No run and no subject may drop out in silence."""
    processed = {_run_key(file) for file in files}
    tasks = _values(files, "task")
    if untouched := sorted(set(_values(raw, "task")) - set(tasks)):
        note(
            f"Left out, as {study.derivatives} has none of their runs: tasks {listing(untouched)}."
        )
    for file in _having(raw, "task", tasks):
        if _run_key(file) not in processed:
            study.problems.setdefault(
                entities(file)["sub"],
                f"{study.derivatives} has no preprocessed image in this space for {file.name}.",
            )
    if not study.derivatives and len(processed) < len(files):
        raise InputError(
            "Some runs have several images (echoes, or .nii beside .nii.gz). Combine echoes with "
            'fMRIPrep, or pick one with a --bids-filter-file such as {"bold": {"echo": 2}}.'
        )
    absent = sorted(set(subjects) - set(_values(files, "sub")) - set(study.problems))
    if named:
        study.problems.update(dict.fromkeys(absent, "It has no image that was asked for."))
    elif absent:
        note(f"Left out, as they have no image that was asked for: subjects {listing(absent)}.")


def _run_key(path: Path) -> frozenset[tuple[str, str]]:
    pairs = entities(_ADDED.sub("", path.name)).items()
    return frozenset(pair for pair in pairs if pair[0] not in ("echo", "part"))


def _values(files: Iterable[Path], key: str) -> list[str]:
    return sorted({entities(file).get(key, "") for file in files})


def _having(files: list[Path], key: str, wanted: list[str]) -> list[Path]:
    return [file for file in files if not wanted or entities(file).get(key, "") in wanted]


def _check_chosen(what: str, wanted: Iterable[str], found: list[str]) -> None:
    for label in wanted:
        if label not in found:
            raise InputError(
                f"No {what} {quoted(label)}{suggestion(label, found)}. "
                f"Found: {listing(filter(None, found))}."
            )


def _check_names(root: Path, files: list[Path]) -> None:
    from bids_validator import BIDSValidator

    read_json(root / "dataset_description.json")
    for file in files:
        if not BIDSValidator().is_bids("/" + file.relative_to(root).as_posix()):
            raise InputError(
                f"{file} is not named as BIDS requires. Rename it, or give --skip-bids-validation."
            )


def _find_derivatives(root: Path, options: SelectionOptions) -> Path | None:
    def preprocessed(folder: Path) -> bool:
        patterns = (f"sub-*/{ses}func/*desc-preproc_bold.nii*" for ses in ("", "ses-*/"))
        return any(any(folder.glob(pattern)) for pattern in patterns)

    if options.derivatives:
        given = options.derivatives.absolute()
        for folder in (given, given / "fmriprep"):
            if preprocessed(folder):
                return folder
        raise InputError(f"--derivatives {given} holds no sub-*/func/*desc-preproc_bold.nii.gz.")
    if options.ignore_derivatives:
        return None
    candidates = [root, root / "derivatives", *sorted(root.glob("derivatives/*/"))]
    found = [folder for folder in candidates if preprocessed(folder)]
    if len(found) > 1:
        raise InputError(
            f"Several folders hold preprocessed images: {listing(f.name for f in found)}. "
            "Choose one with --derivatives."
        )
    if found:
        note(f"Using the preprocessed images in {found[0]}.")
    return found[0] if found else None


def _filters(options: SelectionOptions) -> dict[str, Any]:
    if not options.bids_filter_file:
        return {}
    filters = read_json(options.bids_filter_file).get("bold")
    if not isinstance(filters, dict):
        raise InputError(f'{options.bids_filter_file} needs a "bold" object of BIDS entities.')
    return filters


def _bold_files(root: Path, subjects: list[str], filters: dict[str, Any]) -> list[Path]:
    from bids.layout import BIDSLayout, BIDSLayoutIndexer, Query

    chosen = "|".join(map(re.escape, subjects)) or "[^/]+"
    # Sidecars are left to our own reader, which takes more encodings and names a broken one.
    indexer = BIDSLayoutIndexer(
        validate=False,
        index_metadata=False,
        ignore=[re.compile(rf"^/(?!sub-(?:{chosen})(?:/|$)).")],
    )
    query: dict[str, Any] = {"datatype": "func", "suffix": "bold", "extension": [".nii", ".nii.gz"]}
    special: dict[Any, Any] = {None: Query.NONE, "*": Query.ANY}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        layout = BIDSLayout(root, validate=False, config=["bids", "derivatives"], indexer=indexer)
        try:
            for key, value in filters.items():
                query[key] = value if isinstance(value, list) else special.get(value, value)
            names = layout.get(return_type="filename", **query)
        except (ValueError, TypeError) as error:
            raise InputError(f"--bids-filter-file: {str(error).splitlines()[0]}") from None
    files = sorted(Path(name) for name in names)
    return [file for file in files if entities(file).get("part", "mag") == "mag"]


def _choose(
    files: list[Path], key: str, option: str, given: str | None, usual: Callable[[str], bool]
) -> list[Path]:
    found = _values(files, key)
    _check_chosen(option, [given] if given else [], found)
    picks = [given] if given else [value for value in found if usual(value)] or found
    if len(picks) > 1:
        raise InputError(f"The images come in {listing(picks)}. Choose one with --{option}.")
    return _having(files, key, picks)


def _one_grid(files: list[Path], options: SelectionOptions) -> list[Path]:
    preferred = _PREFERRED_SPACE in _values(files, "space")
    files = _choose(
        files,
        "space",
        "space",
        options.space,
        lambda space: space == _PREFERRED_SPACE if preferred else space not in _NATIVE_SPACES,
    )
    return _choose(files, "res", "resolution", options.resolution, lambda _: True)


def _describe(file: Path, root: Path, derivatives: Path | None) -> StudyRun:
    own = entities(file)
    raw_name = _ADDED.sub("", file.name)
    inside = file.relative_to(derivatives or root)
    raw_path = root / inside.with_name(raw_name)
    metadata = read_metadata(raw_path, root)
    mask = confounds = None
    if derivatives:
        # The raw sidecar's StartTime would not describe slice-time-corrected volumes.
        metadata.pop("StartTime", None)
        metadata.update(read_metadata(file, derivatives))
        masks = file.parent.glob(file.name.partition("desc-preproc")[0] + "desc-brain_mask.nii*")
        mask = min(masks, default=None)
        stem = run_stem(raw_name)
        tables = (f"{stem}_desc-confounds_{kind}.tsv" for kind in ("timeseries", "regressors"))
        confounds = next((path for name in tables for path in file.parent.glob(name)), None)
        for found, what in ((mask, "brain mask"), (confounds, "confounds table")):
            if found is None:
                note(f"{file} has no {what} beside it.")
    events = inherited(raw_path, "events.tsv", root)
    return StudyRun(
        subject=own["sub"],
        session=own.get("ses"),
        task=own.get("task", "task"),
        space=own.get("space"),
        bold_file=file,
        events_file=events[-1] if events else None,
        mask_file=mask,
        confounds_file=confounds,
        raw=not derivatives and metadata.get("Preprocessed") is not True,
        metadata=metadata,
        uri=f"bids:{'preprocessed' if derivatives else 'raw'}:{inside.as_posix()}",
    )
