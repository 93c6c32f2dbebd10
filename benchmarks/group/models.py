"""Error rates and power of the group models, with their defaults."""

from dataclasses import replace
from functools import partial

import numpy as np
import rivals
import studies
from scipy.linalg import helmert

from nipype_optdesign.api.lrmglm import check_question
from nipype_optdesign.lrmglm.selection.tfce import Enhancer
from nipype_optdesign.model import Events
from nipype_optdesign.options.lrmglm import ComparisonOptions

SMALL = {"shape": (10, 10, 6), "n_scans": 120, "vary_design": True}
DRAWS = 4
SLAB = (40, 46, 8)
#: Each effect is one at which the best rival found about half, on other seeds.
CASES = {
    "Height, 20 and 20": (20, {"variant": "height", "effect": 1.2}),
    "Latency, 20 and 20": (20, {"variant": "latency", "effect": 0.62}),
    "Height, 10 and 30": (10, {"variant": "height", "effect": 1.3}),
}
RIVALS = [(test, fwhm) for test in ("t", "T²") for fwhm in (8, 12)]


def selection(summaries, columns=None, sessions=None, **options):
    """Return what ``compare_conditions`` selects, without the fit that follows."""
    settings = ComparisonOptions.create(**{"compare": studies.COMPARE, **options})
    visits = len(set(sessions or "1"))
    labels = [f"{index:02d}" for index in range(len(summaries) // visits)]
    table = columns and {"participant_id": labels, **columns}
    conditions = [run.conditions for run in summaries]
    question = check_question(settings, labels * visits, sessions, conditions, participants=table)
    rows, chosen = list(question.rows.values()), {"compare": settings.compare}
    chosen["n_permutations"] = settings.n_permutations
    return studies.selection(summaries, rows, design=question.design, **chosen)


def _groups(*sizes):
    return {"group": np.repeat(list("abc")[: len(sizes)], sizes)}


def _louder(runs, where=slice(None)):
    """Triple the variance of everything: the noise, and how subjects differ."""
    gain = np.ones(runs[0][0].space.size, dtype=np.float32)
    gain[where] = np.sqrt(3)

    def scaled(run):
        variance = run.noise_variance * gain**2
        return replace(run, projections=run.projections * gain, noise_variance=variance)

    return [(scaled(summary), values * gain) for summary, values in runs]


def _measured(run):
    """Return what we and the rivals each keep of a run."""
    summary = studies.summary_of(run)
    return summary, rivals.differences(run, summary.ar)


def _run(made, subject, run=0, scans=None, blank=False):
    """With ``blank``, a third condition is modelled that evokes nothing."""
    events, times = made.events(subject, run), made.frame_times[:scans]
    if blank:
        onsets = np.random.default_rng([made.options.seed, 99, subject]).uniform(0, times[-9], 12)
        events = Events.joined([events, Events(onsets, 0, "C")])
    series = made.series(subject, run)[:scans]
    return _measured(studies.as_run(series, made.space, times, events, str(subject)))


def _null_seed(seed):
    """Simulate one brain's subjects, and draw ``DRAWS`` studies of each kind from them."""
    rng, common = np.random.default_rng(seed), {**SMALL, "seed": seed}
    made = studies.simulation(**common, variant="null", subjects=40, activation=2)
    plain = [_run(made, subject, blank=True) for subject in range(40)]
    # One response is 2.7 times the other, in every subject.
    made = studies.simulation(**common, variant="height", effect=5, subjects=88)
    strong = [_run(made, 40 + k) for k in range(24)]
    shorter = [_run(made, 64 + k, scans=70) for k in range(6 * DRAWS)]
    spread = {"effects": rng.normal(0, 10, 12)}
    made = studies.simulation(spread, **common, variant="height", subjects=12, runs=2)
    twice = [_run(made, subject, run) for run in (0, 1) for subject in range(12)]

    def shuffled(items):
        return [items[index] for index in rng.permutation(len(items))]

    results = []
    for draw in range(DRAWS):
        pairs = [shuffled(pair) for pair in shuffled([twice[k::12] for k in range(12)])]
        visits = [pair[visit] for visit in (0, 1) for pair in pairs]
        # A shuffle would leave a test of a mean as it is, so each draw has its own for those.
        own = plain[draw::DRAWS], shorter[draw::DRAWS]
        results.append(_null_draw(rng, shuffled(plain), shuffled(strong), visits, *own))
    return results


def _null_draw(rng, plain, strong, twice, few, shorter):
    def found(runs, columns=None, sessions=None, **options):
        """Return whether we select anything and, for two plain groups, whether the rival does."""
        summaries, values = zip(*runs, strict=True)
        settings = {"group_test": "group", "n_permutations": 200, **options}
        ours = selection(summaries, columns, sessions, **settings).any()
        if options or len(set(columns["group"])) > 2 or len(runs) < 8:
            return ours, np.nan
        first = np.array(columns["group"]) == "a"
        return ours, permuted(np.array(values), first, summaries[0].space, "t", 6, 200).any()

    half, visits = slice(plain[0][0].space.size // 2), ["pre"] * 12 + ["post"] * 12
    ages = {**_groups(12, 12), "age": rng.normal(np.repeat([45, 60], 12), 8)}
    mixed, uneven = plain[:12] + strong[12:], shorter + strong[:12]
    return {
        "10 and 30; the 10 have three times the variance": found(
            _louder(plain[:10]) + plain[10:], _groups(10, 30)
        ),
        "10 and 30; the 30 have three times the variance": found(
            plain[:10] + _louder(plain[10:]), _groups(10, 30)
        ),
        "10 and 30; the 10 have it in half of the voxels": found(
            plain[10:] + _louder(plain[:10], half), _groups(30, 10)
        ),
        "Age, correlated with a real group effect (r = 0.7)": found(
            mixed, ages, group_model="group + age", group_test="age"
        ),
        "Paired sessions, 12 subjects with large effects of their own": found(
            twice, None, visits, group_test="session"
        ),
        "Group by session, 6 and 6 of those": found(
            twice, _groups(6, 6), visits, group_test="group:session"
        ),
        "A strong effect common to 12 and 12": found(strong, {"group": ["a", "b"] * 12}),
        "The same in 6 and 12; the 6 have 40% shorter runs": found(uneven, _groups(6, 12)),
        "One condition against rest, in those groups": found(uneven, _groups(6, 12), compare="B"),
        "Three groups of 5, 10 and 15; the 5 have three times the variance": found(
            _louder(plain[35:]) + plain[:25], _groups(5, 10, 15)
        ),
        "4 and 4": found(plain[25:33], _groups(4, 4)),
        "2 and 3 (rotations)": found(plain[33:38], _groups(2, 3)),
        "The mean of 10, adjusted for age": found(
            few, {"age": ages["age"][:10]}, group_model="age", group_test=None
        ),
        "A condition that evokes nothing, against rest; 10 subjects": found(
            few, compare="C", group_test=None
        ),
    }


def null(pool, quick):
    seeds = range(1000, 1001 if quick else 1000 + 200 // DRAWS)
    results = [draw for draws in pool.map(_null_seed, seeds) for draw in draws]
    counts = {name: np.sum([result[name] for result in results], axis=0) for name in results[0]}
    rows = [[name, *(f"{x:.0f}".replace("nan", "") for x in own)] for name, own in counts.items()]
    title = f"Studies with no such effect that select anything, of {len(results)}"
    yield title, ["Study", "Default", "t, 6 mm"], rows


def permuted(values, patient, space, test, fwhm, count):
    """TFCE with permuted labels, which is Freedman and Lane's test where only a mean is removed."""
    rng, centring = np.random.default_rng(0), helmert(len(values)).astype(np.float32)
    labels = np.array([patient, *(rng.permutation(patient) for _ in range(count - 1))]) @ centring.T
    labels *= np.sqrt(len(centring)) / np.linalg.norm(labels[0])
    residuals = np.tensordot(centring, space.smooth(values[:, rivals.TESTS[test]], fwhm), 1)
    enhancer, maxima, observed = Enhancer(space.pairs, space.size), [], None
    for z in rivals.z_maps(residuals, labels):
        observed = enhancer(z[:1])[0] if observed is None else observed
        maxima.extend(enhancer.maxima(z))
    return 1 - np.searchsorted(np.sort(maxima), observed) / count <= 0.05


def _power_seed(seed, quick, cases=CASES):
    common = {"seed": seed, "subjects": 40, "shape": SMALL["shape"] if quick else SLAB}

    def measured(made, subject):
        return _measured(studies.simulated_run(made, subject, noise[subject]))

    base = studies.simulation(**common, variant="null")
    noise = [base.noise(subject) for subject in range(40)]
    controls, rates = [measured(base, subject) for subject in range(10, 40)], {}
    for name, (count, case) in cases.items():
        made = studies.simulation(**common | case)
        patients = [measured(made, subject) for subject in range(count)]
        summaries, values = zip(*patients, *controls[count - 10 :], strict=True)
        found = [selection(summaries, _groups(count, 40 - count), group_test="group")]
        given = np.array(values), np.arange(40) < count, made.space
        found += [permuted(*given, *rival, 64 if quick else 200) for rival in RIVALS]
        truth, far = made.truth[made.space.inside], made.far[made.space.inside]
        rates[name] = [(mask[truth].mean(), mask[far].mean()) for mask in found]
    return rates


def power(pool, quick):
    results = list(pool.map(partial(_power_seed, quick=quick), range(2 if quick else 8)))
    rows = []
    for case in CASES:
        true, far = np.array([result[case] for result in results]).T
        best = 1 + true[1:].mean(axis=1).argmax()
        gain = true[0] - true[best]
        shares = [f"{share:.2f}" for share in true.mean(axis=1)]
        error = gain.std(ddof=1) / np.sqrt(len(gain))
        spill = f"{far[0].mean():.2%} and {far[best].mean():.2%}"
        rows.append([case, *shares, f"{gain.mean():+.2f} ± {error:.2f}", spill])
    header = ["Difference", "Default", *(f"{test}, {fwhm} mm" for test, fwhm in RIVALS)]
    header += ["Gain on the best ± SE", "Far voxels, ours and its"]
    yield f"Share of the blobs' cores found, {len(results)} seeds", header, rows
