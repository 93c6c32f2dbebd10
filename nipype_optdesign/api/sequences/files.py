"""The files of a generated design."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from ...io.names import safe_names
from ...io.text import write_json
from ...io.timing.deconvolve import write_afni
from ...io.timing.events import write_events
from ...io.timing.fsl import write_three_columns
from ...io.timing.labels import write_labels
from ...io.timing.psychopy import write_conditions
from ...model import Events
from ...sequences.assessment.analysis import Analysis
from ...sequences.experiment.designs import Design, Experiment

#: Each output's name. A subject's files lie in ``sub-NN/``, and their stems start with it.
NAMES = {
    "events": "{stem}_run-{run:02d}_events.tsv",
    "sidecar": "{stem}_run-{run:02d}_events.json",
    "fsl": "fsl/{stem}_run-{run:02d}_{condition}.txt",
    "afni": "afni/{stem}_{condition}.1D",
    "afni_script": "afni/{stem}_3dDeconvolve.sh",
    "afni_onsets": "afni/{stem}_{condition}.onsets",
    "afni_regressor": "afni/{stem}_{condition}.regressor",
    "afni_drift": "afni/{stem}.drift",
    "afni_names": "afni/{stem}_conditions.json",
    "fsl_names": "fsl/{stem}_conditions.json",
    "psychopy": "psychopy/{stem}_run-{run:02d}_conditions.csv",
    "spec": "spec.toml",
    "table": "spec_hrftable.tsv",
    "summary": "design.json",
    "report": "report.html",
}


def earlier_outputs(task: str) -> list[str]:
    """Globs for the timing files that an earlier design of this task has left in a folder."""
    names = [name.replace("{run:02d}", "*") for name in NAMES.values() if "{stem}" in name]
    stems = (("", f"task-{task}"), ("sub-*/", f"sub-*_task-{task}"))
    return [
        folder + name.format(stem=stem, condition="*") for folder, stem in stems for name in names
    ]


def write_runs(
    root: Path,
    task: str,
    subject: str | None,
    experiment: Experiment,
    design: Design,
    analysis: Analysis,
) -> dict[str, list[Path]]:
    """Write one subject's runs in every format. Returns their paths, relative to ``root``."""
    folder = Path(f"sub-{subject}" if subject else "")
    stem = f"sub-{subject}_task-{task}" if subject else f"task-{task}"
    written: dict[str, list[Path]] = {}

    def path(kind: str, **fields: Any) -> Path:
        relative = folder / NAMES[kind].format(stem=stem, **fields)
        written.setdefault(kind, []).append(relative)
        (root / relative).parent.mkdir(parents=True, exist_ok=True)
        return root / relative

    trials = experiment.trials
    labels = dict(zip(trials.regressors, safe_names(trials.regressors), strict=True))
    modelled = experiment.runs(design)
    for run, events in enumerate(experiment.presented(design), start=1):
        effects, times = modelled[run - 1]
        write_events(path("events", run=run), events)
        write_json(path("sidecar", run=run), _sidecar(experiment))
        shown, end = _trials(events, experiment), len(times) * experiment.tr
        write_conditions(path("psychopy", run=run), shown, trials.conditions, trials.parts, end)
        for name, label in labels.items():
            write_three_columns(path("fsl", run=run, condition=label), effects, name)
    conditions = {p.name: name for p, name in zip(written["fsl"], cycle(labels), strict=False)}
    names = write_labels(root / folder / "fsl", stem, conditions)
    afni = write_afni(
        root / folder / "afni",
        stem,
        [run.events for run in modelled],
        trials.regressors,
        tr=experiment.tr,
        n_scans=[len(run.frame_times) for run in modelled],
        contrasts={contrast.name: contrast.weights for contrast in analysis.contrasts},
        hrf=analysis.hrf if analysis.table else analysis.options.hrf,
        drift=analysis.options.drift,
    )
    more = {
        "afni": afni["afni"],
        "afni_script": afni["afni_script"],
        "support": [names, *afni["afni_names"], *afni["afni_extras"]],
    }
    written |= {kind: [p.relative_to(root) for p in paths] for kind, paths in more.items()}
    return written


def _trials(events: Events, experiment: Experiment) -> Events:
    """The events without their blocks, whose timing goes into each trial's row."""
    if not experiment.trials.blocks:
        return events
    is_block = events.trial_type == events.extra["block"]
    own = np.flatnonzero(is_block)[events.extra["block_number"] - 1]
    timing = {"block_onset": events.onset[own], "block_duration": events.duration[own]}
    return events.replace(extra={**events.extra, **timing}).select(~is_block)


def _sidecar(experiment: Experiment) -> dict[str, Any]:
    def levels(description: str, names: Sequence[str], kind: str) -> dict[str, Any]:
        return {"Description": description, "Levels": {name: f"{kind} {name}" for name in names}}

    trials = experiment.trials
    columns = {
        "onset": {"Description": "Planned start, from the first stored volume.", "Units": "s"},
        "duration": {"Description": "Planned duration; 0 is an impulse.", "Units": "s"},
        "trial_type": levels("The regressor of the event.", trials.trial_types, "Event of"),
    }
    if trials.parts:
        columns["trial"] = {"Description": "Number of the trial that the event is part of."}
        columns["condition"] = levels("The trial's condition.", trials.conditions, "Trial of")
        columns["part"] = levels("Which part of its trial the event is.", trials.parts, "The")
    if trials.blocks:
        columns["block"] = levels("The block that the event is or lies in.", [*trials.blocks], "A")
        columns["block_number"] = {"Description": "Number of that block within the run."}
    for name in trials.modulators:
        columns[name] = {"Description": "A parametric modulator's value, not centred."}
    return columns
