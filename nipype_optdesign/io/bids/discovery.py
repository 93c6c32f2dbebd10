"""Finding a study's runs: raw, preprocessed by fMRIPrep, or fNIRS."""

from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

from ...errors import InputError, listing, note
from ...options.study import SelectionOptions
from ..names import check_label, modern_name
from ..text import StrPath, read_json
from .choice import (
    OWN_SPACES,
    Filters,
    by_acquisition,
    check_chosen,
    differing,
    having,
    one_grid,
    question,
    some_names,
    values,
)
from .companions import find_confounds, find_events, find_mask, same_content, sidecar_metadata
from .fmriprep import find_derivatives, generated_by, unstated_start
from .listing import DERIVED, RAW, BidsFile, Dataset
from .strays import of_acquired_runs, sound_series


@dataclass(frozen=True, kw_only=True)
class StudyRun:
    """The files of one run. Timing that is not given comes from its sidecars or header."""

    subject: str
    #: A NIfTI, CIFTI or SNIRF file, or the left hemisphere's GIFTI.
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
    #: The right hemisphere's GIFTI.
    right_file: Path | None = None
    #: The den- label of a surface.
    density: str | None = None
    #: The ``Name`` and ``Version`` of what preprocessed the image, for the methods.
    generated_by: list[dict[str, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name in ("bold_file", "events_file", "mask_file", "confounds_file", "right_file"):
            if (path := getattr(self, name)) is not None:
                object.__setattr__(self, name, Path(path).absolute())
        for name in ("subject", "task", "session", "space"):
            if (label := getattr(self, name)) is not None:
                check_label(label, f"{self.bold_file}: the {name}")

    @property
    def bold_files(self) -> tuple[Path, ...]:
        """The files of the series: one, or the left and the right hemisphere."""
        return (self.bold_file, self.right_file) if self.right_file else (self.bold_file,)

    @property
    def kind(self) -> str:
        """``volume``, ``gifti``, ``cifti`` or ``nirs``."""
        endings = {".dtseries.nii": "cifti", ".gii": "gifti", ".snirf": "nirs"}
        name = self.bold_file.name
        return next((kind for end, kind in endings.items() if name.endswith(end)), "volume")

    @property
    def datatype(self) -> str:
        """The BIDS folder of such runs."""
        return "nirs" if self.kind == "nirs" else "func"

    @property
    def own_space(self) -> bool:
        """Whether the name places the series in its subject's space, and not in a template's."""
        unlabelled = self.space is None and (self.uri or "").startswith("bids:preprocessed:")
        return unlabelled or self.space in OWN_SPACES


@dataclass
class FoundRuns:
    """The runs that were asked for, and for each broken subject what is wrong."""

    runs: list[StudyRun]
    problems: dict[str, str]
    derivatives: Path | None
    #: Every subject of the study, also those who were not asked for.
    subjects: list[str]


def find_runs(bids_dir: StrPath, options: SelectionOptions) -> FoundRuns:
    """List the selected runs, one for each acquisition. No image is loaded."""
    root = Path(bids_dir).absolute()
    if not root.is_dir():
        raise InputError(f"The BIDS folder {root} does not exist.")
    if not options.skip_bids_validation:
        if not (root / "dataset_description.json").exists():
            raise InputError(
                f"{root} has no dataset_description.json, so it is not a BIDS data set. "
                "Give the study's top folder, or --skip-bids-validation."
            )
        read_json(root / "dataset_description.json")
    search = _Search(Dataset(root), options)
    files, expected = search.candidates()
    derived = search.derived
    study = FoundRuns([], {}, derived.root if derived else None, search.on_disk)
    groups = search.settled(by_acquisition(files))
    twins: dict[tuple[str, ...], list[BidsFile]] = {}
    for file in expected:
        twins.setdefault(file.acquisition, []).append(file)
    for group in groups:
        try:
            study.runs.append(search.describe(group, twins.get(group[0].acquisition, [])))
        except InputError as error:
            study.problems.setdefault(group[0].get("sub"), str(error))
    _check_distinct(study)
    search.account_for_the_rest(study, files, expected)
    return study


class _Search:
    """One request, put to a raw data set and to its preprocessed images, if it has any."""

    def __init__(self, raw: Dataset, options: SelectionOptions) -> None:
        self.raw, self.options = raw, options
        self.filters = Filters.read(options.bids_filter_file)
        self.named = [label.removeprefix("sub-") for label in options.participant_label]
        self.tasks = [label.removeprefix("task-") for label in options.task]
        self.sessions = [label.removeprefix("ses-") for label in options.session_label]
        self.nirs = [file for file in raw.files("nirs", self.named) if file.is_series]
        in_nirs = self.filters.entry == "nirs" or self._tasks_are_nirs()
        if in_nirs and (options.derivatives or options.space or options.resolution):
            raise InputError("--derivatives, --space and --resolution do not apply to fNIRS runs.")
        self.derived = None if in_nirs else find_derivatives(raw, options)
        only_nirs = self.nirs and not self.derived and not self._raw_tasks()
        self.datatype = "nirs" if in_nirs or only_nirs else "func"
        self.generated_by = generated_by(self.derived.root) if self.derived else []
        self.on_disk = sorted({*raw.subjects, *(self.derived or raw).subjects})

    def _raw_tasks(self) -> set[str]:
        return {file.get("task") for file in self.raw.files("func", self.named) if file.is_series}

    def _tasks_are_nirs(self) -> bool:
        wanted = set(self.tasks)
        in_nirs = bool(wanted) and wanted <= set(values(self.nirs, "task"))
        return in_nirs and not wanted & self._raw_tasks()

    def _asked_for(self, files: list[BidsFile]) -> list[BidsFile]:
        return having(having(files, "task", self.tasks), "ses", self.sessions)

    def candidates(self) -> tuple[list[BidsFile], list[BidsFile]]:
        """The files to choose from, and every file that shows a run to have been acquired."""
        options = self.options
        check_chosen("subject", self.named, self.on_disk)
        if not self.derived and (options.space or options.resolution):
            ignoring = options.ignore_derivatives
            way_out = "drop --ignore-derivatives" if ignoring else "give --derivatives"
            raise InputError(f"--space and --resolution need fMRIPrep's images: {way_out}.")
        source = self.derived or self.raw
        series = sound_series(
            source,
            list(source.files(self.datatype, self.named)),
            derived=bool(self.derived),
            lenient=options.skip_bids_validation,
            asked_for=lambda found: self._asked_for(self.filters.apply(found)),
        )
        files = self.filters.apply(series)
        check_chosen("task", self.tasks, values(files, "task"))
        check_chosen("session", self.sessions, values(having(files, "task", self.tasks), "ses"))
        if not (files := self._asked_for(files)):
            raise InputError(self._nothing_found())
        if self.datatype == "func" and (others := self._asked_for(self.nirs)):
            note(
                f"The fNIRS runs are left out: {some_names(others)}. To analyse them, give "
                '--bids-filter-file and a file that holds {"nirs": {}}',
                values(others, "sub"),
            )
        if not self.derived:
            return files, files
        acquired = [
            file
            for file in self.raw.files("func", self.named)
            if file.is_series and self.raw.is_well_named(file, RAW)
        ]
        expected = self._asked_for(self.filters.apply(acquired, RAW))
        files = of_acquired_runs(files, self.raw, acquired, self.named) or files
        return one_grid(files, options), expected + files

    def _nothing_found(self) -> str:
        wanted = "func/*_desc-preproc_bold" if self.derived else "func/*_bold"
        wanted = "nirs/*_nirs.snirf" if self.datatype == "nirs" else f"{wanted}.nii(.gz)"
        narrowed = " Check --bids-filter-file." if self.filters.allowed else ""
        return f"{(self.derived or self.raw).root} has no {wanted} that was asked for.{narrowed}"

    def _events(self, file: BidsFile) -> Path | None:
        datasets = [self.raw]
        if self.derived and self.derived.root != self.raw.root:
            datasets.append(self.derived)
        return find_events(datasets, (self.derived or self.raw).inside(file), file)

    def settled(self, groups: list[list[BidsFile]]) -> list[list[BidsFile]]:
        """``groups``, if none needs the user's choice. Nobody need choose for a resting run."""
        if not groups:
            raise InputError(self._nothing_found())
        if not (unsettled := {group[0].get("task") for group in groups if differing(group)}):
            return groups
        modelled = {group[0].get("task") for group in groups if self._events(group[0])}
        if self.tasks or not modelled or unsettled & modelled:
            raise question(groups, self.filters)
        note(f"Left out, as they have no events: tasks {listing(sorted(unsettled))}.")
        return [group for group in groups if group[0].get("task") not in unsettled]

    def describe(self, group: list[BidsFile], twins: list[BidsFile]) -> StudyRun:
        """The run of one acquisition's chosen files; ``twins`` are all its files."""
        file, *right = sorted(group, key=lambda file: file.get("hemi"))
        if file.kind == "gifti" and values(group, "hemi") != ["L", "R"]:
            raise InputError(f"{file.path} needs both hemispheres, as hemi-L and hemi-R.")
        source = self.derived or self.raw
        inside = source.inside(file)
        metadata = sidecar_metadata(source, inside, file)
        mask = confounds = None
        if self.derived:
            metadata = self._raw_metadata(file, inside, twins) | metadata
            if "StartTime" not in metadata:
                early = modern_name(inside.name) != inside.name
                if (start := unstated_start(source.root, metadata, early)) is not None:
                    metadata["StartTime"] = start
            mask = find_mask(source, file) if file.kind == "volume" else None
            confounds = find_confounds(source, file)
        unprocessed = file.kind == "volume" and not self.derived
        return StudyRun(
            subject=file.get("sub"),
            session=file.get("ses") or None,
            task=file.get("task") or "task",
            space=file.get("space") or None,
            density=file.get("den") or None,
            bold_file=file.path,
            right_file=right[0].path if right else None,
            events_file=self._events(file),
            mask_file=mask,
            confounds_file=confounds,
            raw=unprocessed and metadata.get("Preprocessed") is not True,
            metadata=metadata,
            generated_by=self.generated_by,
            uri=f"bids:{'preprocessed' if self.derived else 'raw'}:{inside.as_posix()}",
        )

    def _raw_metadata(self, file: BidsFile, inside: Path, twins: list[BidsFile]) -> dict[str, Any]:
        own = {key: value for key, value in file.entities.items() if key not in DERIVED}
        # Combined echoes have lost the entity that their raw sidecars carry.
        sources = (t for t in twins if own.items() <= t.entities.items() and not t.get("desc"))
        entities = next(sources, file).entities
        named = BidsFile(file.path, entities, "bold", file.extension, file.regular)
        metadata = sidecar_metadata(self.raw, inside, named)
        # The raw sidecar's StartTime would not describe slice-time-corrected volumes.
        metadata.pop("StartTime", None)
        return metadata

    def account_for_the_rest(
        self, study: FoundRuns, files: list[BidsFile], expected: list[BidsFile]
    ) -> None:
        """No run and no subject may drop out in silence."""
        present, tasks = {file.acquisition for file in files}, values(files, "task")
        if untouched := sorted(set(values(expected, "task")) - set(tasks)):
            note(
                f"Left out, as {study.derivatives} has none of their runs: "
                f"tasks {listing(untouched)}."
            )
        for file in having(expected, "task", tasks):
            if file.acquisition not in present and file.get("part") in ("", "mag"):
                study.problems.setdefault(
                    file.get("sub"),
                    f"{study.derivatives} has no preprocessed image in this space for "
                    f"{file.path.name}.",
                )
        seen = {run.subject for run in study.runs} | study.problems.keys()
        absent = sorted(set(self.named or self.on_disk) - seen)
        if self.named:
            study.problems.update(dict.fromkeys(absent, "It has no image that was asked for."))
        elif absent:
            note(f"Left out, as they have no image that was asked for: subjects {listing(absent)}.")


def _check_distinct(study: FoundRuns) -> None:
    """Two names for one file are one acquisition, whatever the names say."""
    sized: dict[tuple[str, int], list[Path]] = {}
    for run in study.runs:
        if run.bold_file.is_file() and (size := run.bold_file.stat().st_size):
            sized.setdefault((run.subject, size), []).append(run.bold_file)
    for (subject, _), paths in sized.items():
        for first, second in combinations(paths, 2):
            if first.samefile(second):
                study.problems.setdefault(
                    subject,
                    f"{first} and {second.name} are one file under two names. "
                    "Remove one, or list it in .bidsignore.",
                )
            elif same_content(first, second):
                note(
                    f"{first} and {second.name} have the same content, but are named as two runs. "
                    "If one is a copy, list it in .bidsignore: counted twice, it inflates t.",
                    [subject],
                )
