"""``generate``: from an experiment's rules to files for the stimulus computer."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...errors import collect_notes
from ...io.atomic import check_output, staged
from ...io.names import check_label
from ...io.spec import read_spec, write_spec
from ...io.text import StrPath, write_json
from ...model import Events
from ...options.sequences import GenerateOptions
from ...progress import Progress
from ...sequences.assessment.contrasts import Analysis, ContrastAssessment, assess
from ...sequences.assessment.orders import summarize_order
from ...sequences.experiment.designs import Experiment
from ...sequences.experiment.planning import plan_experiment
from ...sequences.search.budget import Budget
from ...sequences.search.subjects import Outcome, find_designs
from .files import NAMES, earlier_outputs, write_runs

FORMAT_VERSION = 1
_STAGE = "Assessing the design"


@dataclass(frozen=True, eq=False)
class GeneratedDesign:
    """What :func:`generate` made. Lists go run by run, and subject by subject.

    The paths are empty or None if no ``output_dir`` was given.
    """

    objective: str
    #: The objective's exact value for each subject.
    values: list[float]
    events: list[Events]
    tr: float
    n_scans: int
    #: The first subject's contrasts.
    contrasts: tuple[ContrastAssessment, ...]
    #: Each subject's counterbalancing score, from 0 to 1, at the order asked for or at order 1.
    counterbalance_scores: list[float]
    #: A plain warning if the order is predictable, as in a block design, else None.
    warning: str | None
    notes: list[str]
    events_files: list[Path]
    sidecar_files: list[Path]
    fsl_files: list[Path]
    afni_files: list[Path]
    psychopy_files: list[Path]
    spec_file: Path | None
    summary_file: Path | None
    report: Path | None

    @property
    def value(self) -> float:
        """The objective's value; with several subjects, the lowest."""
        return min(self.values)

    @property
    def subject_info(self) -> list[dict[str, Any]]:
        """For each run, the fields of a ``Bunch`` for Nipype's ``SpecifyModel``, unrounded."""
        return [
            {
                "conditions": list(run.conditions),
                "onsets": [run.onset[run.trial_type == c].tolist() for c in run.conditions],
                "durations": [run.duration[run.trial_type == c].tolist() for c in run.conditions],
            }
            for run in self.events
        ]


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
        earlier = earlier_outputs(check_label(settings.task, "--task"))
        if output_dir is not None:
            check_output(output_dir, overwrite, [*earlier, NAMES["summary"], NAMES["report"]])
        experiment = plan_experiment(settings)
        analysis = Analysis(settings, experiment.trials.regressors)
        spec_is_output = output_dir is not None and _same(spec, Path(output_dir) / NAMES["spec"])
        if output_dir is not None and not spec_is_output:
            check_output(output_dir, overwrite, [NAMES["spec"]])

        budget = Budget(settings.nprocs, settings.time_limit, progress)
        outcomes = find_designs(experiment, settings, budget)
        budget.report(_STAGE, 0.0)
        runs = [experiment.runs(outcome.design) for outcome in outcomes]
        rng = np.random.default_rng([settings.seed, 3])
        assessment = assess(
            analysis, runs[0], lambda: experiment.runs(experiment.random(rng)), settings
        )
        order = summarize_order(
            outcomes[0].design.codes, settings.conditions, settings.counterbalance or 1
        )
        balance = [experiment.rules.balance(outcome.design.codes) for outcome in outcomes]
        warning = order.warning(settings.max_repeats, settings.sequence == "optimal")

        files: dict[str, Any] = defaultdict(list)
        singles: dict[str, Path] = {}
        if output_dir is not None:
            from ...reports.sequences.design import design_report

            # The user's own spec is an input, and is never written over.
            names = NAMES | ({"spec": "spec_resolved.toml"} if spec_is_output else {})
            with staged(output_dir, overwrite, earlier) as stage:
                for label, own in zip(_subjects(settings), runs, strict=True):
                    events = [run.events for run in own]
                    written = write_runs(stage, settings.task, label, experiment, events)
                    for kind, paths in written.items():
                        files[kind] += [Path(output_dir).absolute() / path for path in paths]
                write_spec(stage / names["spec"], settings)
                summary = _summary(settings, experiment, outcomes, assessment.contrasts)
                write_json(stage / names["summary"], {**summary, "notes": notes})
                page = design_report(
                    settings, experiment, outcomes, analysis, assessment, order, notes
                )
                page.write(stage / names["report"])
            singles = {kind: Path(output_dir).absolute() / name for kind, name in names.items()}
        budget.report(_STAGE, 1.0)
    return GeneratedDesign(
        objective=settings.objective,
        values=[outcome.score.value for outcome in outcomes],
        events=[run.events for own in runs for run in own],
        tr=experiment.tr,
        n_scans=experiment.n_scans,
        contrasts=assessment.contrasts,
        counterbalance_scores=balance,
        warning=warning,
        notes=notes,
        **{f"{kind}_files": files[kind] for kind in NAMES if "{stem}" in NAMES[kind]},
        spec_file=singles.get("spec"),
        summary_file=singles.get("summary"),
        report=singles.get("report"),
    )


def _same(spec: StrPath | None, other: Path) -> bool:
    return spec is not None and other.exists() and other.samefile(spec)


def _subjects(options: GenerateOptions) -> list[str | None]:
    if options.subjects is None:
        return [None]
    width = max(len(str(options.subjects)), 2)
    return [f"{number:0{width}d}" for number in range(1, options.subjects + 1)]


def _summary(
    options: GenerateOptions,
    experiment: Experiment,
    outcomes: list[Outcome],
    contrasts: tuple[ContrastAssessment, ...],
) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "software_version": __version__,
        "seed": options.seed,
        "objective": options.objective,
        "value": min(outcome.score.value for outcome in outcomes),
        "tr": experiment.tr,
        "n_scans": experiment.n_scans,
        "conditions": experiment.trials.conditions,
        "subjects": [
            {
                "subject": label,
                "value": outcome.score.value,
                "counterbalance_score": experiment.rules.balance(outcome.design.codes),
                "counts": [np.bincount(order)[1:] for order in outcome.design.codes],
                "details": outcome.score.details,
            }
            for label, outcome in zip(_subjects(options), outcomes, strict=True)
        ],
        "contrasts": [asdict(contrast) for contrast in contrasts],
    }
