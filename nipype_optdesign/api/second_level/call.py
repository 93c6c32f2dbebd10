"""From subjects' maps to a row of values for each subject, or each session."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from ...errors import InputError, collect_notes, note
from ...io.atomic import check_output
from ...io.effect_maps import check_contrasts, distinct_maps, origins, read_effects
from ...io.results.second_level import EARLIER_MAPS
from ...io.text import StrPath, as_list
from ...model.groups.design import GroupDesign
from ...options.calls import public_call
from ...options.common import RunOptions
from ...options.second_level import SecondLevelOptions
from ..inputs import check_distinct, check_inputs_survive
from ..lrmglm.question import MIN_SUBJECTS, group_model, session_labels, study_folder
from .analysis import check_count, second_level_rows
from .result import SecondLevelResult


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
    nprocs: int | None = None,
    **options: Any,
) -> SecondLevelResult:
    """Test the subjects' effect maps: their mean, or a term of a group model.

    Parameters
    ----------
    effect_files
        A map for each subject, or for each run or session of each: our effects, FEAT's COPEs,
        SPM's con images or nilearn's effect sizes, as files or images. 0 and NaN are missing, and
        a location is tested on the subjects who have it, if they are most.
    subjects, sessions
        A label a map; by default, the ``sub-`` and ``ses-`` in the files' names or folders. Maps
        with the same labels are averaged, and must be of one contrast.
    participants
        The columns of ``group_model``: a file, a DataFrame or a BIDS folder. By default, the
        tables of the BIDS study that the maps lie in.
    atlas
        A label image, to test each parcel's mean. The maps of a first level on parcels need it.
    surface
        The left and right meshes of GIFTI or CIFTI maps, which join vertices into clusters.
    output_dir
        Where to write the maps and tables. Without it nothing is written.
    nprocs
        Threads for the permutations, which do not change the result. Default: the cores.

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
    if nprocs is not None and not (isinstance(nprocs, int) and nprocs > 0):
        raise InputError(f"nprocs must be a whole number above 0, not {nprocs!r}.")
    sources = distinct_maps(as_list(effect_files))
    if len(sources) == 1:
        raise InputError(
            f"A second level needs {MIN_SUBJECTS} subjects or more, as a list with a map for each. "
            "Split a 4D stack first, with nibabel.four_to_three."
        )
    check_count(len(sources))
    check_distinct(sources)
    if output_dir is not None:
        check_inputs_survive(output_dir, EARLIER_MAPS, sources)
        check_output(output_dir, overwrite, EARLIER_MAPS)
    maps, stated = origins(sources), subjects is not None or sessions is not None
    if subjects is None and all(own.subject for own in maps):
        subjects = [own.subject for own in maps]
    _check_labels(subjects, len(maps))
    sessions = [own.session for own in maps] if sessions is None else sessions
    visits = session_labels(sessions, len(maps))
    if participants is None and settings.has_group_model:
        participants = study_folder(maps[0].path)
    with collect_notes() as notes:
        if unused := settings.unused:
            note(f"Only --correction permutation uses {', '.join(unused)}.")
        space, effects = read_effects(
            sources, maps, RunOptions.create(atlas=atlas, surface=surface)
        )
        if not (filled := ~np.isnan(effects).all(axis=1)).all():
            empty = ", ".join(own.name for own in compress(maps, ~filled))
            note(f"Left out as empty, like the COPE of a condition that a run lacks: {empty}.")
            maps, visits = list(compress(maps, filled)), list(compress(visits, filled))
            subjects = None if subjects is None else list(compress(subjects, filled))
            effects = effects[filled]
        design, rows = _rows(settings, subjects, visits, participants)
        check_contrasts(maps, rows, visits, stated)
        effects = _averaged(effects, rows, design)
        result = second_level_rows(space, effects, design, settings, nprocs)
    result = replace(result, notes=notes)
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
    _check_labels(subjects, len(effects))
    with collect_notes() as notes:
        visits = session_labels(sessions, len(effects))
        design, rows = _rows(options, subjects, visits, participants)
        result = second_level_rows(space, _averaged(effects, rows, design), design, options)
    return replace(result, notes=notes)


def _check_labels(subjects: Sequence[str] | None, count: int) -> None:
    if subjects is not None and (isinstance(subjects, str) or len(subjects) != count):
        raise InputError(f"There are {count} maps; give subjects as a label for each.")


def _rows(
    options: SecondLevelOptions,
    subjects: Sequence[str] | None,
    sessions: Sequence[str | None],
    participants: Any,
) -> tuple[GroupDesign | None, Sequence[str | None]]:
    """The group model, and the name of each map's row; None for a map that it leaves out."""
    design, rows, _ = group_model(options, subjects, sessions, participants)
    if design is None:
        rows = [str(label) for label in (range(len(sessions)) if subjects is None else subjects)]
    return design, rows


def _averaged(
    effects: np.ndarray, rows: Sequence[str | None], design: GroupDesign | None
) -> np.ndarray:
    """Return the mean of each row's maps; NaN where none has a value."""
    names = design.question.rows if design else tuple(dict.fromkeys(rows))
    if tuple(rows) == names:
        return effects
    means = np.empty((len(names), effects.shape[1]), dtype=effects.dtype)
    for mean, name in zip(means, names, strict=True):
        own = effects[[row == name for row in rows]]
        counts = (~np.isnan(own)).sum(axis=0)
        mean[:] = np.nansum(own, axis=0) / np.where(counts, counts, np.nan)
    if sum(row is not None for row in rows) > len(names):
        note("Maps of the same subject were averaged, since they are not independent.")
    return means
