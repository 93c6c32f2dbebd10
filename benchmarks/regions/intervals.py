"""ROIs with a known truth. Each column of a batch is a study; they share their events."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
import rivals
import simulation
from simulation import Truth

from nipype_optdesign.model.space import Space

SAME, SMALLER, LATER = Truth(), Truth(gain=0.6), Truth(lag=0.6)
BOTH, WIDER = Truth(gain=0.7, lag=1.5), Truth(stretch=1.3)
TRUTHS = (SAME, SMALLER, LATER, BOTH, WIDER)
SHAPES = 20


@dataclass(frozen=True)
class Case:
    subjects: int
    design: str = "events"
    #: With two groups, only the patients' A differs from B.
    groups: int = 1
    truths: tuple = TRUTHS
    #: The patients' vessels, which scale and delay all of their responses.
    vessels: Truth = SAME
    #: Times the usual noise, in the first subject and in the patients.
    first_noise: float = 1.0
    patient_noise: float = 1.0
    rivals: bool = False
    studies: int = 200


def batch(case, seed):
    """Our estimates, margins and p, (3, truths, shapes, measures), and the rivals' values."""
    rng = np.random.default_rng([seed, case.subjects, case.groups])
    shapes = np.tile(np.arange(SHAPES), len(case.truths))
    truths = [truth for truth in case.truths for _ in range(SHAPES)]
    patient = simulation.is_patient(case.subjects) & (case.groups == 2)
    space, runs, curves, plain = Space(np.ones(len(shapes), dtype=bool)), [], [], []
    for index, label in enumerate(simulation.labels(case.subjects)):
        events = simulation.events_of(case.design, rng)
        own = truths if patient[index] or case.groups == 1 else [Truth(size=t.size) for t in truths]
        vessels = case.vessels if patient[index] else SAME
        series = simulation.signal(case.design, events, shapes, own, rng, vessels)
        level = (case.patient_noise if patient[index] else 1) * (1 if index else case.first_noise)
        series += level * simulation.noise(series.shape, rng)
        runs.append(simulation.summary(series, events, space, label))
        if case.rivals:
            curves.append(rivals.curves(series, events, case.design))
            plain.append(rivals.canonical(series, events))
    design = simulation.two_groups(case.subjects) if case.groups == 2 else None
    found = simulation.measured(runs, simulation.labels(case.subjects), design=design)
    ours = np.array([found.estimate, found.margin, found.p]).reshape(
        3, len(case.truths), SHAPES, -1
    )
    if not case.rivals:
        return ours, None
    each = np.array(curves)
    values = rivals.jackknife_latency(each, case.design), rivals.own_peaks(each), np.array(plain)
    theirs = [[own.mean(axis=0), rivals.p_values(own)] for own in values]
    return ours, np.reshape(theirs, (3, 2, len(case.truths), SHAPES))


@dataclass(frozen=True)
class Outcome:
    """Arrays are (truths, studies, measures)."""

    case: Case
    estimate: np.ndarray
    margin: np.ndarray
    p: np.ndarray
    rivals: np.ndarray | None

    @classmethod
    def of(cls, pool, case, quick):
        parts = list(pool.map(partial(batch, case), range(1 if quick else case.studies // SHAPES)))
        theirs = np.concatenate([own for _, own in parts], axis=-1) if case.rivals else None
        return cls(case, *np.concatenate([own for own, _ in parts], axis=2), theirs)

    def covered(self, aspect):
        """For each truth, the share of the intervals that hold it. n/a is no interval."""
        truth = [
            [simulation.true_values(self.case.design, k, own)[aspect] for k in range(SHAPES)]
            for own in self.case.truths
        ]
        error = self.estimate[..., aspect] - np.tile(truth, self.p.shape[1] // SHAPES)
        inside = np.abs(error) <= self.margin[..., aspect]
        return inside.sum(axis=1) / np.where(
            np.isfinite(error).any(axis=1), np.isfinite(error).sum(1), np.nan
        )

    def claimed(self, truth, measure):
        """The share of studies with an uncorrected p of at most 0.05, in either direction."""
        return percent(np.mean(self.p[self.case.truths.index(truth), :, measure] <= 0.05))

    @property
    def untimed(self):
        return percent(np.isnan(self.estimate[..., 1]).mean())


def percent(share):
    return f"{100 * share:.1f}" if np.isfinite(share) else "n/a"


def span(shares):
    return f"{percent(shares.min())}–{percent(shares.max())}"


_HEADER = [
    *("Height covered", "Latency covered", "Width covered", "Not timed"),
    *("Only smaller: latency claimed", "Only later: height claimed", "0.6 s found"),
    "30% wider: the three covered",
]


def _row(found):
    claims = found.claimed(SMALLER, 1), found.claimed(LATER, 0), found.claimed(LATER, 1)
    covered = np.array([found.covered(aspect) for aspect in range(3)])
    wider = " / ".join(map(percent, covered[:, -1]))
    return [*map(span, covered[:, :-1]), found.untimed, *claims, wider]


def planned(pool, quick):
    rows = []
    for design, groups, count in product(("events", "blocks"), (1, 2), (12, 30)[: 2 - quick]):
        found = Outcome.of(pool, Case(count, design, groups, studies=500), quick)
        rows.append([design, groups, count, *_row(found)])
    yield "Intervals in ROIs (%)", ["Design", "Groups", "Subjects", *_HEADER], rows


def against_rivals(pool, quick):
    names = {SAME: "the same", SMALLER: "40% smaller", LATER: "0.6 s later"}
    names[BOTH], rows = "30% smaller, 1.5 s later", []
    for design in ("events", "blocks"):
        found = Outcome.of(
            pool, Case(16, design, truths=tuple(names), rivals=True, studies=500), quick
        )
        for index, (truth, name) in enumerate(names.items()):
            lags = [
                (found.estimate[index, :, 1], found.p[index, :, 1]),
                *found.rivals[:2, :, index],
            ]
            cells = [
                f"{np.nanmean(lag):.2f} ± {np.nanstd(lag):.2f}; {percent(np.mean(p <= 0.05))}"
                for lag, p in lags
            ]
            canonical = percent(np.mean(found.rivals[2, 1, index] <= 0.05))
            rows.append([design, name, *cells, found.claimed(truth, 0), canonical])
    header = ["Design", "A is", "Latency: ours", "Aligned mean curves, jackknife"]
    header += ["Mean of subjects' peaks", "Height claimed: ours", "Canonical HRF"]
    yield "Against rivals, 16 subjects (mean ± SD in s; % claimed)", header, rows


def hard(pool, quick):
    cases = {
        "6 subjects": Case(6),
        "Blocks, a quarter of the response": Case(16, "weak blocks"),
        "The delay of cue, delay and probe trials": Case(16, "three-part"),
        "One subject 5 times as noisy": Case(16, first_noise=5),
        "Patients twice as noisy": Case(24, groups=2, patient_noise=2),
    }
    rows = [[name, *_row(Outcome.of(pool, case, quick))] for name, case in cases.items()]
    yield "Harder studies (%)", ["Study", *_HEADER], rows

    rows = []
    for size in (0.5, 0.25, 0.12):
        found = Outcome.of(pool, Case(16, truths=(replace(SMALLER, size=size),)), quick)
        covered = [percent(found.covered(aspect)[0]) for aspect in (0, 1)]
        rows.append([size, found.untimed, *covered, found.claimed(found.case.truths[0], 1)])
    header = ["Times the usual response", "Not timed", "Height covered", "Latency covered"]
    yield "Weak responses, A 40% smaller (%)", [*header, "Latency claimed"], rows

    rows = []
    for name, vessels, truth in (
        ("Vessels: 30% less signal", Truth(gain=0.7), SAME),
        ("Vessels: 1.5 s later", Truth(lag=1.5), SAME),
        ("Vessels: both", BOTH, SAME),
        ("Neurons: A alone 30% smaller", SAME, Truth(gain=0.7)),
    ):
        case = Case(30, "unequal events", 2, (truth,), vessels)
        found = Outcome.of(pool, case, quick)
        rows.append([name, *(found.claimed(truth, measure) for measure in (0, 1, 4, 5, 6))])
    header = ["Patients differ in", "Height", "Latency", "Relative height", "Common height"]
    yield "Vessels or neurons: A is twice B (% claimed)", [*header, "Common latency"], rows
