from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.lrmglm_studies import DIFFERING, channel_run, channel_study, response, summaries

from nipype_optdesign import InputError
from nipype_optdesign.lrmglm.fit.study import assemble_study, average_runs
from nipype_optdesign.lrmglm.selection.choice import run_test
from nipype_optdesign.model import colour
from nipype_optdesign.options.lrmglm import ComparisonOptions

OPTIONS = ComparisonOptions(compare=("A", "B"), n_permutations=100)


def outcome(runs, options=OPTIONS):
    study = assemble_study(runs, None, OPTIONS.compare)
    return run_test(study, [average_runs(study)], None, options, 1)


def without_noise_maps(run):
    rows = run.design.any(axis=1)
    return replace(run, design=run.design[rows], projections=run.projections[rows])


def test_one_run_is_held_against_noise_that_its_ar_model_does_not_describe():
    least = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        data, events = channel_run(rng, height=1)
        data[:, :4] += 0.5 * colour(rng.standard_normal((150, 4)), [0.85])
        least.append(outcome(summaries([data], [events])).p_values.min())
    for level in (0.05, 0.25):
        assert np.sum(np.array(least) <= level) <= stats.binom.ppf(0.995, 60, level)


@pytest.mark.parametrize("stored", [lambda run: run, without_noise_maps])
def test_two_subjects_show_a_clear_difference_for_themselves_only(stored):
    runs = summaries(*channel_study(subjects=2, noise=0.15))
    found = outcome([stored(run) for run in runs])
    assert (found.method, found.population) == ("noise", False)
    np.testing.assert_array_equal(found.p_values <= 0.05, DIFFERING)


def pilot(seed, own, common):
    """Four subjects, whose B differs from A by ``common``, and by amounts of their own."""
    rng, runs = np.random.default_rng(seed), []
    for _ in range(4):
        data, events = channel_run(rng, height=1, noise=0.15)
        second = response(events, 2.0 * np.arange(len(data)), "B")
        change = common * DIFFERING + own * rng.standard_normal(len(DIFFERING))
        runs.append((data + second * change, events))
    return summaries(*zip(*runs, strict=True))


def test_a_pilot_does_not_take_its_subjects_own_differences_for_a_finding():
    false = sum(outcome(pilot(seed, 0.3, 0)).p_values.min() <= 0.05 for seed in range(40))
    assert false <= stats.binom.ppf(0.995, 40, 0.05)


def test_a_pilot_finds_a_clear_difference_and_claims_the_population_only_if_asked():
    runs = pilot(0, 0.05, 0.6)
    found = outcome(runs)
    assert (found.method, found.population) == ("noise", False)
    np.testing.assert_array_equal(found.p_values <= 0.05, DIFFERING)
    found = outcome(runs, replace(OPTIONS, units="subjects"))
    assert (found.method, found.population) == ("rotations", True)


def test_the_finding_says_when_the_allowance_alone_removed_it():
    found = outcome(pilot(1, 0.6, 0))
    assert found.p_values.min() > 0.05 and "allowance" in found.remarks[0]
    assert not outcome(pilot(0, 0.05, 0.6)).remarks


def test_whom_the_result_holds_for_does_not_depend_on_alpha():
    runs = summaries(*channel_study(subjects=6, noise=0.15))
    usual, strict = (outcome(runs, replace(OPTIONS, alpha=alpha)) for alpha in (0.05, 0.025))
    assert usual.population and (strict.method, strict.scope) == (usual.method, usual.scope)
    np.testing.assert_array_equal(strict.p_values, usual.p_values)
    np.testing.assert_array_equal(usual.p_values <= 0.05, DIFFERING)
    assert not usual.remarks and "no p below 0.031" in strict.remarks[0]


def test_a_run_with_no_scans_to_spare_is_refused():
    (run,) = summaries(*channel_study(subjects=1))
    short = replace(run, design=run.design[:-14], projections=run.projections[:-14])
    with pytest.raises(InputError, match="too few scans to spare"):
        outcome([short])
