"""The effect, the SD between subjects, the noise and the maps that a pilot study shows."""

import warnings
from contextvars import Context
from dataclasses import replace

import numpy as np

from ...errors import InputError, InputNote, note, quoted
from ...io.results.pilot import Pilot, read_pilot
from ...lrmglm.planning import MapCurve, simulate_curve
from ...lrmglm.planning.curve import fewest_subjects
from ...model import whiten
from ...model.arrays import FloatArray
from ...options.power import PowerOptions
from ...progress import Progress
from ...sequences.assessment.power import Information, within_variance
from .information import Plan
from .study import PlannedStudy, common_height

#: Of a mean near 0, the share that is estimated can be anything.
_USUAL_GAINS = (0.5, 1.5)


def with_pilot(study: PlannedStudy, plan: Plan) -> tuple[PlannedStudy, Pilot]:
    """Fill in what the user left open, with the values of a typical location of the region."""
    options = plan.options
    assert options.pilot is not None
    pairs = zip(plan.conditions, plan.contrast.weights, strict=True)
    weights = {name: float(weight) for name, weight in pairs if weight}
    pilot = read_pilot(options.pilot, plan.contrast.name, weights, options.region)
    own = [sum(_efficiency(run, weights, options) for run in runs) for runs in pilot.designs]
    if not own:
        note("The pilot has no first-level maps, so its runs are taken to be like those given.")
    if not min(own := own or [study.efficiency(len(plan.runs))]):
        name = quoted(plan.contrast.name)
        raise InputError(f"A design in {options.pilot} lacks a condition of {name}.")
    noise = np.sqrt(np.mean(pilot.within / [within_variance(1, x, options.ar) for x in own]))
    mean, within = float(pilot.maps.mean[pilot.maps.region].mean()), float(pilot.within.mean())
    gain = 1.0
    if pilot.level == "group":
        study = replace(study, learning=None)  # the group learns its HRFs from all subjects
    elif study.learning:
        mapped = paid = 1.0
        for _ in range(2):  # the cost depends a little on the values that it corrects
            spread = max(pilot.maps.variance - within * paid / mapped, 0) ** 0.5
            mapped, paid, gain = _paid_for_learning(study, mean, spread, within / mapped)
        noise, within = noise / mapped**0.5, within * paid / mapped
    between = pilot.maps.variance - within
    if between <= 0 and options.between_sd is None:
        note("The pilot's subjects differ no more than noise explains; try a larger --between-sd.")
    found = {"between_sd": max(between, 0) ** 0.5 / gain, "noise": float(noise)}
    if options.subjects is None or options.effect is not None:
        found["effect"] = mean / gain
        if options.effect is None and options.groups == 2:
            raise InputError("A pilot's mean is no difference between two groups. Give --effect.")
        note(
            f"The pilot's mean effect is {found['effect']:.3g} in {pilot.subjects} subjects. An "
            "effect chosen from a pilot is too large on average, above all if the region was "
            "chosen from it too, and the study then has less power than planned. Give the smallest "
            "--effect that would matter."
        )
    left_open = {name: value for name, value in found.items() if getattr(options, name) is None}
    return replace(study, options=replace(options, **left_open)), pilot


def _paid_for_learning(
    study: PlannedStudy, effect: float, between_sd: float, clear: float
) -> tuple[float, float, float]:
    """The variance map and the true variance, each over a clear response's; and the gain.

    The planned runs stand in for the pilot's, in noise that gives a clear response this variance.
    """
    assert study.learning is not None
    given, runs = study.options, len(study.given)
    noise = (clear / within_variance(1, study.efficiency(runs), given.ar)) ** 0.5
    like = replace(study, options=replace(given, between_sd=between_sd, noise=noise, effect=effect))
    gain, paid = like.estimate(runs)
    truth = effect, between_sd, common_height(given, effect)
    with warnings.catch_warnings(action="ignore", category=InputNote):
        sd = within_variance(noise, 1, given.ar) ** 0.5
        mapped = Context().run(study.learning.mapped_variance, *truth, sd)
    return mapped / clear, paid / clear, float(np.clip(gain, *_USUAL_GAINS))


def map_test(
    pilot: Pilot, options: PowerOptions, d: float | None, progress: Progress | None
) -> MapCurve:
    """The corrected test, simulated round the power that matters."""
    if options.subjects and options.subjects < (fewest := fewest_subjects(options.groups)):
        raise InputError(
            f"The corrected map needs {fewest} or more --subjects, not {options.subjects}."
        )
    asked = options.groups, options.alpha, d, options.subjects, options.seed
    return simulate_curve(pilot.maps, *asked, progress)


def _efficiency(
    design: dict[str, FloatArray], weights: dict[str, float], options: PowerOptions
) -> float:
    if weights.keys() - design.keys():
        return 0.0
    x = whiten(np.column_stack(list(design.values())), options.ar)
    row = np.array([weights.get(name, 0.0) for name in design])
    return float(Information((x.T @ x)[None], row[None], row).solved()[0][0])
