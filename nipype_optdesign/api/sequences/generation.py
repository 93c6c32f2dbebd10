"""``generate``: from an experiment's rules to files for the stimulus computer."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...errors import collect_notes
from ...io.atomic import check_output, staged
from ...io.matrix_inputs import read_response_table
from ...io.names import check_label
from ...io.results.designs import design_summary
from ...io.spec import read_spec, write_spec
from ...io.tables import write_table
from ...io.text import StrPath, write_json
from ...model import Events
from ...model.hrf_table import ResponseTable
from ...options.calls import as_keywords, public_call
from ...options.sequences import GenerateOptions
from ...progress import Progress
from ...reports.sequences import findings, text
from ...results import Result
from ...sequences.assessment.analysis import Analysis
from ...sequences.assessment.contrasts import Assessment, ContrastAssessment, assess
from ...sequences.assessment.orders import OrderSummary, summarize_order
from ...sequences.criteria.bases import from_onset
from ...sequences.experiment.designs import Experiment
from ...sequences.experiment.planning import plan_experiment
from ...sequences.search.budget import Budget
from ...sequences.search.subjects import Outcome, find_designs
from .files import NAMES, earlier_outputs, write_runs
from .unused import note_unused_in_design

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STAGE = "Assessing the design"


class _Found(NamedTuple):
    """What files and figures are made from; the fields after ``table`` are the report's."""

    spec: Path | None
    table: ResponseTable | None
    options: GenerateOptions
    experiment: Experiment
    outcomes: list[Outcome]
    analysis: Analysis
    assessment: Assessment
    order: OrderSummary


@dataclass(frozen=True, eq=False, repr=False)
class GeneratedDesign(Result):
    """What :func:`generate` made. Lists go run by run, and subject by subject.

    The paths are empty or None until the design is saved.
    """

    objective: str
    #: The objective's exact value for each subject.
    values: list[float]
    events: list[Events]
    tr: float
    #: The scans in a run, or if runs differ a number for each of ``events``.
    n_scans: Any
    #: The first subject's contrasts.
    contrasts: tuple[ContrastAssessment, ...]
    #: Each subject's counterbalancing score, from 0 to 1, at the order asked for or at order 1.
    counterbalance_scores: list[float]
    #: A plain warning if the order is predictable, as in a block design, else None.
    warning: str | None
    notes: list[str]
    events_files: list[Path] = field(default_factory=list)
    sidecar_files: list[Path] = field(default_factory=list)
    fsl_files: list[Path] = field(default_factory=list)
    afni_files: list[Path] = field(default_factory=list)
    psychopy_files: list[Path] = field(default_factory=list)
    spec_file: Path | None = None
    summary_file: Path | None = None
    report: Path | None = None
    #: For each subject, a script that runs 3dDeconvolve.
    afni_scripts: list[Path] = field(default_factory=list)
    #: What the scripts read, and the conditions' names for the FSL and AFNI files.
    support_files: list[Path] = field(default_factory=list)
    #: The columns of ``events`` that hold modulators.
    modulators: list[str] = field(default_factory=list)
    _found: Any = None

    @property
    def value(self) -> float:
        """The objective's value; with several subjects, the lowest."""
        return min(self.values)

    @property
    def subject_info(self) -> list[dict[str, Any]]:
        """For each run, the fields of a ``Bunch`` for Nipype's ``SpecifyModel``, unrounded."""
        return [_bunch(run, self.modulators) for run in self.events]

    @property
    def methods(self) -> str:
        """A paragraph for a paper."""
        return text.methods(self._found.options, self._found.experiment, self._found.outcomes[0])

    @property
    def finding(self) -> str:
        """The runs and their value, what our analysis makes of them, and first any overlap."""
        found: _Found = self._found
        lengths = [len(times) for times in found.experiment.frame_times]
        each = f" for each of {len(self.values)} subjects" * (len(self.values) > 1)
        scores = (
            f"{self.objective} {self.value:.6g}; counterbalancing "
            f"{min(self.counterbalance_scores):.2f}; {text.run_lengths(lengths, self.tr)}{each}"
        )
        details = found.outcomes[0].score.details
        return findings.finding(
            scores, found.analysis, found.assessment, details, found.options.noise
        )

    def _facts(self) -> dict[str, Any]:
        names = ", ".join(self._found.experiment.trials.regressors)
        return {"regressors": names, "warning": self.warning, "report": self.report}

    def _table(self) -> dict[str, list[Any]]:
        return text.contrast_table(self.contrasts, self._found.options.drift)

    def plot(self) -> "Figure":
        """The first subject's events, above the regressors of the first run."""
        from ...reports.sequences.figures import timeline, timeline_size
        from ...reports.style import new_figure

        shown = self._found.experiment.runs(self._found.outcomes[0].design), self._found.analysis
        return new_figure(partial(timeline, *shown), timeline_size(*shown))

    def save(self, output_dir: StrPath, overwrite: bool = False) -> "GeneratedDesign":
        """Write the timing files, spec, summary and report. Returns the design with their paths."""
        from ...reports.sequences.design import design_report

        found: _Found = self._found
        options, folder = found.options, Path(output_dir).absolute()
        files: dict[str, Any] = defaultdict(list)
        with as_keywords(), collect_notes() as more:
            names = _checked_names(output_dir, overwrite, options, found.spec)
            with staged(output_dir, overwrite, earlier_outputs(options.task)) as stage:
                for label, outcome in zip(_subjects(options), found.outcomes, strict=True):
                    shown = found.experiment, outcome.design, found.analysis
                    for kind, paths in write_runs(stage, options.task, label, *shown).items():
                        name = "afni_scripts" if kind == "afni_script" else f"{kind}_files"
                        files[name] += [folder / path for path in paths]
                notes = list(dict.fromkeys([*self.notes, *more]))
                resolved = options
                if found.table:
                    # With a copy of the table, the folder gives the same design wherever it goes.
                    resolved = replace(options, hrf_table=Path(NAMES["table"]))
                    files["support_files"].append(folder / NAMES["table"])
                    if "table" in names:
                        write_table(stage / names["table"], found.table.columns())
                write_spec(stage / names["spec"], resolved)
                about = _subjects(options), found.outcomes, found.assessment
                summary = design_summary(replace(self, notes=notes), options, *about)
                write_json(stage / names["summary"], summary)
                design_report(*found[2:], notes).write(stage / names["report"])
        files |= {f"{kind}_file": folder / names[kind] for kind in ("spec", "summary")}
        return replace(self, notes=notes, report=folder / names["report"], **files)


@public_call(GenerateOptions)
def generate(
    spec: StrPath | None = None,
    *,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> GeneratedDesign:
    """Find the best order and timing of trials that an experiment's rules allow.

    Ctrl-C during the search gives the best design so far.

    Parameters
    ----------
    spec
        A TOML file of options.
    output_dir, overwrite
        Where to write timing files and a report, and whether to replace earlier ones.
    **options
        Those of ``optdesign generate``, with underscores. They override the spec.

    Returns
    -------
    GeneratedDesign
        Each run's events, the objective's value, and the files, if any were written.

    Examples
    --------
    >>> design = generate(conditions=["A", "B"], tr=2, counts=6, gap=(2, 8), draft=True, effort=0.1)
    >>> len(design.events[0]), design.n_scans
    (12, 34)
    """
    with collect_notes() as notes:
        given = {name: value for name, value in options.items() if value is not None}
        settings = GenerateOptions.create(**{**(read_spec(spec) if spec else {}), **given})
        source = Path(spec).absolute() if spec else None
        check_label(settings.task, "--task")
        if output_dir is not None:
            _checked_names(output_dir, overwrite, settings, source)
        experiment = plan_experiment(settings)
        note_unused_in_design(settings)
        table = read_response_table(settings.hrf_table) if settings.hrf_table else None
        trials, hrfs = experiment.trials, from_onset(table.hrf) if table else None
        analysis = Analysis(settings, trials.regressors, trials.kinds, trials.part_of, hrfs)
        budget = Budget(settings.nprocs, settings.time_limit, progress)
        outcomes = find_designs(experiment, settings, budget, hrfs)
        budget.report(_STAGE, 0.0)
        rng, first = np.random.default_rng([settings.seed, 3]), outcomes[0].design
        assessment = assess(
            analysis,
            experiment.runs(first),
            lambda: experiment.runs(experiment.random(rng)),
            settings,
            outcomes[0].criterion,
        )
    codes = [run.codes for run in first]
    order = summarize_order(codes, settings.conditions, settings.counterbalance or 1)
    n_scans = [plan.n_scans for plan in experiment.plans]
    design = GeneratedDesign(
        objective=settings.objective,
        values=[outcome.score.value for outcome in outcomes],
        events=[run for outcome in outcomes for run in experiment.presented(outcome.design)],
        tr=experiment.tr,
        n_scans=n_scans * len(outcomes) if len(set(n_scans)) > 1 else n_scans[0],
        contrasts=assessment.contrasts,
        counterbalance_scores=[experiment.balance(outcome.design) for outcome in outcomes],
        warning=order.warning(settings.max_repeats, settings.sequence == "optimal"),
        notes=notes,
        modulators=list(experiment.trials.modulators),
        _found=_Found(source, table, settings, experiment, outcomes, analysis, assessment, order),
    )
    if output_dir is not None:
        design = design.save(output_dir, overwrite)
    budget.report(_STAGE, 1.0)
    return design


def _checked_names(
    folder: StrPath, overwrite: bool, options: GenerateOptions, spec: Path | None
) -> dict[str, str]:
    """The outputs' names, none of them taken. The user's spec and table are never written over."""

    def is_input(source: StrPath | None, kind: str) -> bool:
        usual = Path(folder) / NAMES[kind]
        return bool(source and Path(source).exists() and usual.exists() and usual.samefile(source))

    names = NAMES | ({"spec": "spec_resolved.toml"} if is_input(spec, "spec") else {})
    if not options.hrf_table or is_input(options.hrf_table, "table"):
        del names["table"]
    singles = [names[kind] for kind in ("summary", "report", "spec", "table") if kind in names]
    check_output(folder, overwrite, [*earlier_outputs(options.task), *singles])
    return names


def _bunch(run: Events, modulators: list[str]) -> dict[str, Any]:
    rows = [run.trial_type == condition for condition in run.conditions]
    fields: dict[str, Any] = {
        "conditions": list(run.conditions),
        "onsets": [run.onset[own].tolist() for own in rows],
        "durations": [run.duration[own].tolist() for own in rows],
    }
    for own in rows if modulators else ():
        values = {name: run.extra[name][own] for name in modulators}
        names = [name for name in modulators if np.isfinite(values[name]).any()]
        param = [np.nan_to_num(values[n], nan=np.nanmean(values[n])).tolist() for n in names]
        pmod = {"name": names, "param": param, "poly": [1] * len(names)}
        fields.setdefault("pmod", []).append(pmod if names else None)
    return fields


def _subjects(options: GenerateOptions) -> list[str | None]:
    if options.subjects is None:
        return [None]
    width = max(len(str(options.subjects)), 2)
    return [f"{number:0{width}d}" for number in range(1, options.subjects + 1)]
