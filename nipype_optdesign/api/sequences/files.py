"""The files of a generated design."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...io.names import safe_names
from ...io.text import write_json
from ...io.timing.afni import write_timing
from ...io.timing.events import write_events
from ...io.timing.fsl import write_three_columns
from ...io.timing.psychopy import write_conditions
from ...model import Events
from ...sequences.experiment.designs import Experiment

#: Each output's name. A subject's files lie in ``sub-NN/``, and their stems start with it.
NAMES = {
    "events": "{stem}_run-{run:02d}_events.tsv",
    "sidecar": "{stem}_run-{run:02d}_events.json",
    "fsl": "fsl/{stem}_run-{run:02d}_{condition}.txt",
    "afni": "afni/{stem}_{condition}.1D",
    "psychopy": "psychopy/{stem}_run-{run:02d}_conditions.csv",
    "spec": "spec.toml",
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
    root: Path, task: str, subject: str | None, experiment: Experiment, runs: Sequence[Events]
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
    end = experiment.n_scans * experiment.tr
    for run, events in enumerate(runs, start=1):
        write_events(path("events", run=run), events)
        write_json(path("sidecar", run=run), _sidecar(experiment))
        write_conditions(path("psychopy", run=run), events, trials.conditions, trials.parts, end)
        for name, label in labels.items():
            write_three_columns(path("fsl", run=run, condition=label), events, name)
    for name, label in labels.items():
        write_timing(path("afni", condition=label), runs, name)
    return written


def _sidecar(experiment: Experiment) -> dict[str, Any]:
    def levels(description: str, names: Sequence[str], kind: str) -> dict[str, Any]:
        return {"Description": description, "Levels": {name: f"{kind} {name}" for name in names}}

    trials = experiment.trials
    columns = {
        "onset": {"Description": "Planned start, from the first stored volume.", "Units": "s"},
        "duration": {"Description": "Planned duration; 0 is an impulse.", "Units": "s"},
        "trial_type": levels("The regressor of the event.", trials.regressors, "Event of"),
    }
    if trials.parts:
        columns["trial"] = {"Description": "Number of the trial that the event is part of."}
        columns["condition"] = levels("The trial's condition.", trials.conditions, "Trial of")
        columns["part"] = levels("Which part of its trial the event is.", trials.parts, "The")
    return columns
