"""The LRMGLM on arrays, in the style of scikit-learn."""

from collections.abc import Sequence
from dataclasses import field, make_dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ..errors import InputError, collect_notes
from ..io.results.group.regions import estimates_table
from ..io.runs import inspect_run, load_run
from ..io.spaces.arrays import ArrayRecording
from ..io.timing.events import as_events
from ..lrmglm.comparison import compare_summaries
from ..lrmglm.fit.study import subject_labels
from ..lrmglm.fit.summary import RunSummary, summarize
from ..matrix.effects import with_modulators
from ..model import regressors
from ..model.events import check_conditions
from ..model.run import RunQuality
from ..model.space import Space
from ..options.base import declared
from ..options.calls import as_keywords
from ..options.common import EventsOptions, RunOptions
from ..options.lrmglm import LRMGLMOptions
from ..progress import Progress
from .exclusions import exclude, pick
from .inputs import per_run
from .lrmglm.places import Places
from .lrmglm.question import Question, check_question, session_labels
from .lrmglm.summaries import modulated

#: The parameters that may be given by position, in their released order.
_POSITIONAL = (
    *("compare", "hrf_window", "knot_spacing", "drift", "ar_order", "scaling", "alpha"),
    *("n_permutations", "pool_neighbours", "units", "penalty_rule", "rank", "separate_bases"),
    *("roughness_weight", "smoothness_weight", "sparsity_weight", "solver", "max_iter", "tol"),
    *("seed", "pooling", "group_model", "group_test", "participants", "modulators"),
)
#: The parameters that may be tables or arrays.
_NOT_FILES = ("participants", "regions", "label_atlas")


def _parameters() -> type:
    """A base with a parameter for each option of the LRMGLM, but those for reading files."""
    defaults = {item.name: item.default for item in declared(LRMGLMOptions)} | {"compare": None}
    reading = {item.name for item in declared(RunOptions)}
    further = [name for name in defaults if name not in {*_POSITIONAL, *reading}]
    members = [
        (name, Any, field(default=defaults[name], kw_only=name in further))
        for name in (*_POSITIONAL, *further)
    ]
    return make_dataclass("_Parameters", members, bases=(BaseEstimator,), eq=False, repr=False)


_Parameters: Any = _parameters()


class LowRankGLM(_Parameters):
    """Find where responses differ, between conditions, groups or sessions (Zhang et al., 2018).

    The parameters are the options of ``optdesign-bids ... group``, with underscores.

    Attributes
    ----------
    selected_, core_, clusters_, p_values_, difference_, amplitude_difference_, latency_difference_
        Maps with the shape of one scan of the data. ``p_values_`` are corrected for the whole
        map. They and ``core_``, which passes with no pooling, are None where no test was made.
    regions_ : dict or None
        The columns of ``regions.tsv``. ``regions`` is an array of labels, shaped as one scan.
    errors_controlled_, converged_ : bool
    comparison_ : Comparison
        The whole fit, with its cluster table and its finding.
    notes_ : list of str
        What was changed, assumed or left out.

    Examples
    --------
    >>> study = simulate_study("study", subjects=8, shape=(5, 6, 4), noise_sd=30)
    >>> import nibabel as nib
    >>> runs = [nib.load(path) for path in study.bold_files]
    >>> LowRankGLM(("A", "B")).fit(runs, study.events_files, tr=2).selected_.shape
    (5, 6, 4)
    """

    def fit(
        self,
        runs: Sequence[Any],
        events: Any,
        *,
        tr: float | Sequence[float],
        subjects: Sequence[str] | None = None,
        sessions: Sequence[str | None] | None = None,
        participants: Any = None,
        mask: Any = None,
        adjacency: Any = None,
        confounds: Sequence[Any] | None = None,
        sample_masks: Sequence[Any] | None = None,
        start_time: float | Sequence[float] = 0.0,
        progress: Progress | None = None,
    ) -> Self:
        """Fit to a list of runs.

        Parameters
        ----------
        runs
            Each is (scans, parcels or channels), or (x, y, z, scans) as an array or loaded image.
        events
            For each run, or one for all: a table with onset, duration and trial_type, or Events.
        tr, start_time
            Seconds between scans, and the time of the first; one number, or one a run.
        subjects, sessions
            A label a run. By default each run is a subject of its own.
        participants
            The columns of ``group_model``, in place of the parameter: a DataFrame or a file,
            whose ``participant_id`` is matched to ``subjects``.
        mask
            Non-zero for the locations to analyse.
        adjacency
            A square matrix, dense or sparse, that is non-zero for neighbouring parcels or
            channels. Without it they have no neighbours; voxels have those that share a face.
        confounds, sample_masks
            For each run, (scans, columns) and the scans to keep, as booleans or indices; or None.
        """
        with as_keywords(), collect_notes() as notes:
            options = self._options()
            if not isinstance(runs, Sequence):
                raise InputError("runs must be a list with an array for each run, even for one.")
            count = len(subject_labels(subjects, len(runs)))
            given = {"events": events, "tr": tr, "start_time": start_time}
            for name, value in (("confounds", confounds), ("sample_masks", sample_masks)):
                given[name] = value if isinstance(value, Sequence) else [value]
            columns = [per_run(value, count, name, shared=True) for name, value in given.items()]
            infos: list[Any] = []
            for run, table, step, start, own, keep in zip(runs, *columns, strict=True):
                name, timed = f"Run {len(infos) + 1}", replace(options, tr=step, start_time=start)
                sources = (ArrayRecording(run, name, adjacency), table, mask)
                own = own if own is None else np.asarray(own)
                info = inspect_run(*sources, own, timed, name=name, sample_mask=keep)
                infos.append(modulated(info))
            labels: Any = {"subjects": subjects, "sessions": sessions, "participants": participants}
            qualities = [RunQuality.of(info.events, info.confounds) for info in infos]
            self._question([info.events.conditions for info in infos], None, qualities, **labels)
            summaries = []
            for info in infos:
                summaries.append(summarize(load_run(info), options))
                if progress:
                    progress("Summarizing the runs", len(summaries) / count)
            self.fit_summaries(summaries, **labels, adjacency=adjacency, progress=progress)
        self.notes_ = notes
        return self

    def fit_summaries(
        self,
        summaries: Sequence[RunSummary],
        *,
        subjects: Sequence[str] | None = None,
        sessions: Sequence[str | None] | None = None,
        participants: Any = None,
        adjacency: Any = None,
        progress: Progress | None = None,
    ) -> Self:
        """Fit to runs that are summarized already, with their own window, drift and noise model."""
        runs = [getattr(run, "summary", run) for run in summaries]
        with as_keywords(), collect_notes() as self.notes_:
            conditions, names = [run.conditions for run in runs], [run.name for run in runs]
            labels = subjects, sessions, participants
            question = self._question(conditions, names, [run.quality for run in runs], *labels)
            places = Places.read(self.regions, self.label_atlas, runs[0].space, names[0])
            fit = compare_summaries(
                [runs[index] for index in question.rows],
                list(question.rows.values()),
                self._options(),
                adjacency=adjacency,
                design=question.design,
                regions=places.regions,
                progress=progress,
            )
        self.comparison_ = places.named(fit)
        self.regions_ = None if fit.regions is None else estimates_table(fit)
        self.selected_ = self._spread(fit.selected)
        self.core_ = None if fit.core is None else self._spread(fit.core)
        self.clusters_ = self._spread(fit.clusters)
        self.p_values_ = None if fit.p_values is None else self._spread(fit.p_values, 1)
        self.difference_ = self._spread(fit.difference)
        self.amplitude_difference_ = self._spread(fit.amplitude_difference)
        self.latency_difference_ = self._spread(fit.latency_difference)
        self.errors_controlled_, self.converged_ = fit.errors_controlled, fit.converged
        return self

    def hrf(self, condition: str, times: ArrayLike) -> np.ndarray:
        """Return a condition's response at each location, with ``times`` as the last axis."""
        check_is_fitted(self)
        return self._spread(self.comparison_.hrf(condition, times))

    def predict(self, events: Any, frame_times: ArrayLike) -> np.ndarray:
        """Return the series that the group's responses give for ``events``, laid out as a run."""
        check_is_fitted(self)
        fit, table = self.comparison_, as_events(events, "The events", EventsOptions())
        table = with_modulators(table, self._options().modulators)
        check_conditions(table.conditions, fit.conditions, "the model")
        design = regressors(table, frame_times, fit.basis.hrf, fit.conditions)
        shapes = np.einsum("tkl,klp->kpt", fit.mixing.T @ design, fit.temporal)
        series = self._spread(np.tensordot(fit.spatial, shapes, ((0, 1), (0, 1))))
        return series.T if fit.inside.ndim == 1 else series

    def _options(self) -> LRMGLMOptions:
        given = {**self.get_params(deep=False), **dict.fromkeys(_NOT_FILES)}
        if self.pooling == LRMGLMOptions.pooling:  # which pool_neighbours may overrule
            del given["pooling"]
        return LRMGLMOptions.create(**given)

    def _question(
        self,
        conditions: list[Any],
        names: Any,
        qualities: Sequence[RunQuality | None],
        subjects: Any,
        sessions: Any,
        participants: Any,
    ) -> Question:
        """Its ``rows`` are by the runs' indices among all, the excluded ones too."""
        options, count = self._options(), len(conditions)
        kept, _ = exclude(options, subject_labels(subjects, count), qualities)
        question = check_question(
            options,
            *(pick(own, kept) for own in (subjects, session_labels(sessions, count), conditions)),
            participants=self.participants if participants is None else participants,
            names=pick(names, kept),
        )
        return replace(question, rows={kept[index]: row for index, row in question.rows.items()})

    def _spread(self, values: np.ndarray, fill: int = 0) -> np.ndarray:
        return Space(self.comparison_.inside).spread(values, fill)
