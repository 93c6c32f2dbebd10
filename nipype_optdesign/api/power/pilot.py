"""The effect, the SD between subjects and the noise that a pilot study shows."""

from dataclasses import replace

import numpy as np

from ...errors import InputError, note, quoted
from ...io.results.pilot import read_pilot
from ...model import Contrast
from ...model.arrays import FloatArray
from ...options.power import PowerOptions
from ...sequences.assessment.power import run_precision, within_variance


def with_pilot(options: PowerOptions, contrast: Contrast, names: tuple[str, ...]) -> PowerOptions:
    """Fill in what the user left open, with the values of a typical voxel of the region."""
    if options.pilot is None:
        return options
    pilot = read_pilot(options.pilot, contrast.name, options.region)
    weights = {name: w for name, w in zip(names, contrast.weights, strict=True) if w}
    efficiency = [sum(_efficiency(run, weights, options) for run in own) for own in pilot.designs]
    if not min(efficiency):
        raise InputError(
            f"A design in {options.pilot} lacks a condition of {quoted(contrast.name)}."
        )
    within = pilot.variances.mean(axis=1)
    at_unit_noise = [within_variance(1, value, options.ar) for value in efficiency]
    between = pilot.effects.var(axis=0, ddof=1).mean() - within.mean()
    if between <= 0 and options.between_sd is None:
        note("The pilot's subjects differ no more than noise explains; try a larger --between-sd.")
    if options.effect is None and options.groups == 2:
        raise InputError("A pilot's mean is no difference between two groups. Give --effect.")
    mean = float(pilot.effects.mean())
    note(
        f"The pilot's mean effect is {mean:.3g} in {len(within)} subjects. An effect chosen from a "
        "pilot is too large on average, above all if the region was chosen from it too, and the "
        "study then has less power than planned. Give the smallest --effect that would matter."
    )
    found = {
        "effect": mean,
        "between_sd": float(np.sqrt(max(between, 0))),
        "noise": float(np.sqrt(np.mean(within / at_unit_noise))),
    }
    return replace(options, **{k: v for k, v in found.items() if getattr(options, k) is None})  # type: ignore[arg-type]


def _efficiency(
    design: dict[str, FloatArray], weights: dict[str, float], options: PowerOptions
) -> float:
    if weights.keys() - design.keys():
        return 0.0
    matrix = np.column_stack(list(design.values()))
    row = np.array([weights.get(name, 0.0) for name in design])
    return run_precision(matrix, row, matrix[:, :0], options.ar).efficiency
