"""The ordinary test of first-level effects over subjects, under any group model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import InputError, collect_notes, listing, note, quoted, suggestion
from ..glm.threshold import threshold_z
from ..io.atomic import check_output, staged
from ..io.bids.sidecars import entities
from ..io.results.second_level import (
    EARLIER_MAPS,
    StoredSecondLevel,
    clusters_frame,
    write_second_level,
)
from ..io.spaces import open_map, paired_hemispheres
from ..io.text import StrPath, as_list, name_of
from ..model.groups.design import GroupDesign
from ..model.groups.parametric import parametric_test, variance_groups
from ..model.space import check_one_frame
from ..options.calls import as_keywords, public_call
from ..options.common import RunOptions
from ..options.second_level import SecondLevelOptions
from ..results import Result
from .inputs import check_distinct, check_inputs_survive
from .lrmglm.question import MIN_SUBJECTS, group_model, session_labels, study_folder

__all__ = ["MIN_SUBJECTS", "SecondLevelResult", "second_level", "second_level_of"]

_CORRECTIONS = {"bonferroni": "Bonferroni", "fdr": "false discovery rate"}


@dataclass(frozen=True, eq=False, repr=False)
class SecondLevelResult(Result, StoredSecondLevel):
    """A test over subjects. ``threshold`` is the corrected cut-off on abs(z)."""

    def image(self, name: str = "z") -> Any:
        """Return a map: ``effect`` and ``t``, or ``F``; ``z``; or ``thresholded``."""
        if name not in self.maps:
            raise InputError(
                f"There is no map {quoted(name)}{suggestion(str(name), self.maps)}. "
                f"Maps: {listing(self.maps)}."
            )
        return self.space.image(self.maps[name])

    def plot(self) -> Any:
        """Draw the thresholded map, and return the Matplotlib figure."""
        from ..reports.maps import Overlay, plot_map

        overlay = Overlay(self.maps["thresholded"], "z", clusters=self.cluster_labels)
        return plot_map(self.space, overlay, "Second level")

    def save(self, output_dir: StrPath, overwrite: bool = False) -> Self:
        """Write the maps, the clusters and a summary; return the result with its ``files``."""
        with as_keywords(), staged(output_dir, overwrite, EARLIER_MAPS) as stage:
            written = write_second_level(stage, self)
        return replace(self, files={k: Path(output_dir) / p.name for k, p in written.items()})

    def _facts(self) -> Mapping[str, Any]:
        folder = self.files["summary"].parent if self.files else None
        return {"images": ", ".join(self.maps), "saved in": folder}

    def _table(self) -> Any:
        return self.clusters


@public_call(SecondLevelOptions)
def second_level(
    effect_files: Any,
    *,
    subjects: Sequence[str] | None = None,
    sessions: Sequence[str | None] | None = None,
    participants: Any = None,
    atlas: Any = None,
    surface: Any = None,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    **options: Any,
) -> SecondLevelResult:
    """Test the subjects' effect maps: their mean, or a term of a group model.

    Parameters
    ----------
    effect_files
        A file or an image for each subject, or for each session of each. Locations at which one
        is zero or NaN are left out.
    subjects, sessions
        A label a map; a group model takes them from the files' names by default. Maps with the
        same labels are averaged.
    participants
        The columns of ``group_model``: a file, a DataFrame or a BIDS folder. By default, the
        tables of the BIDS study that the maps lie in.
    atlas
        A label image, to test each parcel's mean. The maps of a first level on parcels need it.
    surface
        The left and right meshes of GIFTI or CIFTI maps, which join vertices into clusters.
    output_dir
        Where to write the maps and tables. Without it nothing is written.

    Returns
    -------
    SecondLevelResult
        With ``.finding``, ``.image(name)``, ``.clusters``, ``.plot()`` and ``.save(output_dir)``.

    Examples
    --------
    >>> import nibabel as nib, numpy as np
    >>> effects = np.random.default_rng(0).normal(5, 1, (12, 2, 2, 2))
    >>> second_level([nib.Nifti1Image(e, np.eye(4)) for e in effects]).n_significant
    8
    """
    settings = SecondLevelOptions.create(**options)
    sources = paired_hemispheres(as_list(effect_files))
    if len(sources) == 1:
        raise InputError(
            f"A second level needs {MIN_SUBJECTS} subjects or more, as a list with a map for each. "
            "Split a 4D stack first, with nibabel.four_to_three."
        )
    _check_count(len(sources))
    check_distinct(sources)
    if output_dir is not None:
        check_inputs_survive(output_dir, EARLIER_MAPS, sources)
        check_output(output_dir, overwrite, EARLIER_MAPS)
    names = [name_of(source, f"Effect map {number}") for number, source in enumerate(sources, 1)]
    named = [entities(name) for name in names]
    if subjects is None and all("sub" in own for own in named):
        subjects = [own["sub"] for own in named]
    sessions = [own.get("ses") for own in named] if sessions is None else sessions
    if participants is None and settings.has_group_model:
        participants = study_folder(sources[0])
    space, effects = _read_effects(sources, names, RunOptions.create(atlas=atlas, surface=surface))
    result = second_level_of(space, effects, subjects, sessions, settings, participants)
    return result if output_dir is None else result.save(output_dir, overwrite)


def second_level_of(
    space: Any,
    effects: np.ndarray,
    subjects: Sequence[str] | None,
    sessions: Sequence[str | None] | None,
    options: SecondLevelOptions,
    participants: Any = None,
) -> SecondLevelResult:
    """Test ``effects``, (maps, locations of ``space``), in which NaN is missing."""
    if subjects is not None and (isinstance(subjects, str) or len(subjects) != len(effects)):
        raise InputError(f"There are {len(effects)} maps; give subjects as a label for each.")
    with collect_notes() as notes:
        visits = session_labels(sessions, len(effects))
        design, rows, _ = group_model(options, subjects, visits, participants)
        if design is None:
            rows = [str(label) for label in (range(len(effects)) if subjects is None else subjects)]
        names = design.question.rows if design else tuple(dict.fromkeys(rows))
        values = _averaged(effects, np.array(names)[:, None] == np.array(rows))
    count = design.n_subjects if design else len(values)
    _check_count(count)
    test = parametric_test(values, design)
    alpha, sides = options.second_level_alpha, 1 if test.effect is None else 2
    cut = threshold_z(test.z, space, options.correction, alpha, two_sided=sides == 2)
    passed, threshold = cut.values != 0, cut.level
    maps = {"F": test.statistic}
    if test.effect is not None:
        maps = {"effect": test.effect, "t": test.statistic}
    maps.update(z=test.z, thresholded=cut.values)
    kind = _kind(design, sides)
    correction = f"{_CORRECTIONS[options.correction]} {alpha:g}{', two-sided' * (sides == 2)}"
    finding = (
        f"{passed.sum():,} of {space.size:,} {space.noun} pass {'|z|' if sides == 2 else 'z'} = "
        f"{threshold:.2f} ({correction}) in {kind} over {count} subjects."
    )
    methods = (
        f"First-level effects entered {kind} over {count} subjects, by ordinary least squares, "
        f"corrected over {space.size:,} {space.noun} ({correction})."
    )
    if design:
        methods += f" {design.question.model}"
        if len(groups := variance_groups(design)) > 1 or groups[0].shape[1] > 1:
            methods += (
                " A location also had to pass with a separate variance for each group and "
                "session (Welch, 1947)."
            )
    clusters = clusters_frame(space, maps["thresholded"])
    found = (threshold, int(passed.sum()), finding, clusters)
    return SecondLevelResult(*found, {}, space, maps, methods, options.to_dict(), notes)


def _check_count(count: int) -> None:
    if count < MIN_SUBJECTS:
        raise InputError(f"A second level needs {MIN_SUBJECTS} subjects or more, not {count}.")


def _averaged(effects: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return the mean of the maps of each row of ``members``; NaN where none has a value."""
    if (members.sum(axis=1) == 1).all():
        return np.asarray(effects)[members.argmax(axis=1)]
    if members.sum() > len(members):
        note("Maps of the same subject were averaged, since they are not independent.")
    counts = members.astype(float) @ ~np.isnan(effects)
    return np.asarray(members @ np.nan_to_num(effects) / np.where(counts, counts, np.nan))


def _kind(design: GroupDesign | None, sides: int) -> str:
    if design is None:
        return "a one-sample t test"
    group = design.question
    test = f"{'a t' if sides == 2 else 'an F'} test of {group.term if group.tested else 'the mean'}"
    test += f" ({group.sign})" * bool(group.sign)
    return test + f"{group.adjusted}," * bool(group.adjusted)


def _read_effects(
    sources: list[Any], names: list[str], reading: RunOptions
) -> tuple[Any, np.ndarray]:
    spaces, maps = [], []
    seen: dict[int, int] = {}
    for index, (source, name) in enumerate(zip(sources, names, strict=True)):
        values, frame = open_map(source, name, reading.surface, reading.atlas)
        usable = np.isfinite(values) & (values != 0)
        spaces.append(frame.within(usable))
        maps.append(values[usable].astype(np.float32))
        earlier = seen.setdefault(hash(maps[-1].tobytes()), index)
        if earlier != index and usable.any():
            raise InputError(
                f"{names[earlier]} and {name} hold the same values, whose evidence would count "
                "twice. Leave one out."
            )
    check_one_frame(zip(names, spaces, strict=True))
    space = spaces[0].shared_with(spaces[1:])
    if not space.size:
        raise InputError(f"The subjects' effect maps have no {space.singular} in common.")
    effects = [own.spread(v, np.nan)[space.inside] for own, v in zip(spaces, maps, strict=True)]
    return space, np.array(effects)
