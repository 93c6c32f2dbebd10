"""The JSON that `generate`, `evaluate` and `power` write."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...options.base import Options
from ...options.sequences import GenerateOptions
from ...sequences.assessment.analysis import analysed_drift
from ...sequences.assessment.contrasts import Assessment
from ...sequences.search.subjects import Outcome

#: Keys are only ever added. In a design of version 2, ``n_scans`` is a list if runs differ.
VERSIONS = {"design": 2, "evaluation": 1, "power": 1}


def stamped(kind: str, content: Mapping[str, Any]) -> dict[str, Any]:
    """``content`` with its versions, and with options as plain values."""
    plain = dict(content)
    if isinstance(options := plain.get("options"), Options):
        items = options.to_dict().items()
        plain["options"] = {k: str(v) if isinstance(v, Path) else v for k, v in items}
    return {**plain, "format_version": VERSIONS[kind], "software_version": __version__}


def assessment_summary(assessment: Assessment, drift: str) -> dict[str, Any]:
    """What a design and an evaluation both hold."""
    return {
        "contrasts": [asdict(contrast) for contrast in assessment.contrasts],
        "analysis": {"drift": analysed_drift(drift), "hrf_model": "shared"},
        "overlap": assessment.overlap and asdict(assessment.overlap),
    }


def design_summary(
    design: Any,
    options: GenerateOptions,
    labels: Sequence[str | None],
    outcomes: Sequence[Outcome],
    assessment: Assessment,
) -> dict[str, Any]:
    """``design.json``, of a `GeneratedDesign`."""
    subjects = [
        {
            "subject": label,
            "value": outcome.score.value,
            "counterbalance_score": balance,
            "counts": [np.bincount(run.codes.clip(0))[1:] for run in outcome.design],
            "details": outcome.score.details,
        }
        for label, outcome, balance in zip(
            labels, outcomes, design.counterbalance_scores, strict=True
        )
    ]
    own = {name: getattr(design, name) for name in ("objective", "value", "tr", "n_scans")}
    own |= {"seed": options.seed, "conditions": options.conditions, "subjects": subjects}
    own |= assessment_summary(assessment, options.drift)
    return stamped("design", {**own, "finding": design.finding, "notes": design.notes})
