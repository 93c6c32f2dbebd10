from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import circulant, convolution_matrix, toeplitz

from nipype_optdesign.errors import InputError, InputNote
from nipype_optdesign.sequences.classical.circulant import (
    circulant_efficiency,
    circulant_information,
    orthogonal_bound,
)
from nipype_optdesign.sequences.classical.constructions import de_bruijn_sequence, random_sequence
from nipype_optdesign.sequences.classical.orthogonal_arrays import (
    array_bandwidth,
    orthogonal_array_sequence,
)

PUBLISHED = Path(__file__).parents[3] / "data" / "published"


def chen_table(number):
    path = PUBLISHED / f"chen2017_table_{number}.tsv"
    return pd.read_csv(path, sep="\t", dtype={"sequence": str})


def dense_information(sequence, n_lags, ar):
    n = len(sequence)
    design = np.hstack([circulant(sequence == q)[:, :n_lags] for q in range(1, max(sequence) + 1)])
    whitening = circulant(np.r_[1, -np.array(ar), np.zeros(n - len(ar) - 1)])
    x, one = whitening @ design, whitening @ np.ones((n, 1))
    return x.T @ x - x.T @ one @ one.T @ x / (one.T @ one)


def dense_bandwidth(sequence, n_symbols, n_lags):
    rows = circulant(sequence).T[:n_lags]
    return max(
        np.ptp([np.sum((x == a) & (y == b)) for a, b in product(range(n_symbols), repeat=2)])
        for i, x in enumerate(rows)
        for y in rows[:i]
    )


@pytest.mark.parametrize("q", [1, 3])
@pytest.mark.parametrize("ar", [(), (0.3,), (0.3, 0.2), (-0.4, 0.1, 0.2)])
def test_information_matches_the_definition(q, ar):
    sequence = random_sequence(q, 70, seed=len(ar))
    expected = dense_information(sequence, 6, ar)
    np.testing.assert_allclose(circulant_information(sequence, 6, ar), expected, atol=1e-10)


@pytest.mark.parametrize("ar", [0.3, 0.5, 0.8])
def test_table_2_3(ar):
    table = chen_table("2.3")
    ours = [orthogonal_bound(1, 256, k, ar).extended_efficiency for k in table.n_lags]
    np.testing.assert_allclose(ours, table[f"ar_{ar}"], rtol=0, atol=1e-9)


def test_table_2_3_where_it_prints_three_digits():
    table = chen_table("2.3")
    ours = [orthogonal_bound(1, 256, k, 0.1).extended_efficiency for k in table.n_lags]
    assert [int(round(value, 5) * 1000) / 1000 for value in ours] == list(table["ar_0.1"])


def test_table_2_6():
    table = chen_table("2.6")
    bounds = [orthogonal_bound(1, 240, k, (0.3, 0.2)) for k in table.n_lags]
    ours = [bound.extended_efficiency for bound in bounds]
    np.testing.assert_allclose(ours, table.extended_efficiency, rtol=0, atol=1e-4)
    errors = np.abs([bound.deviations for bound in bounds] - table[["b1", "b2"]].to_numpy())
    off = [(table.n_lags[row], column) for row, column in np.argwhere(errors > 1e-4)]
    assert off == [(15, 1)]

    # In that one cell, the printed point is not the minimum.
    def trace(b1, b2, k=15):
        correlation = toeplitz(np.r_[1, np.zeros(k - 1), -b1, -b2])
        whitening = convolution_matrix([1, -0.3, -0.2], k)
        return np.trace(np.linalg.inv(whitening.T @ correlation @ whitening * 240 / 4))

    assert trace(*bounds[6].deviations) == pytest.approx(bounds[6].trace, rel=1e-12)
    assert bounds[6].trace < trace(table.b1[6], table.b2[6])


@pytest.mark.parametrize("n_slots", [25, 29, 30, 33, 39])
def test_sound_rows_of_table_2_4(n_slots):
    row = chen_table("2.4").set_index("n_slots").loc[n_slots]
    ours = circulant_efficiency([int(digit) for digit in row.sequence], row.n_lags, 0.3)
    assert ours == pytest.approx(row["ar_0.3"], abs=1e-4)


@pytest.mark.parametrize(("q", "order"), [(1, 7), (2, 5), (3, 5)])
@pytest.mark.parametrize("ar", [(), (0.5,), (0.3, 0.2), (0.4, 0.0)])
def test_a_de_bruijn_cycle_is_an_extended_orthogonal_design(q, order, ar):
    sequence = de_bruijn_sequence(q, (q + 1) ** order)
    bound = orthogonal_bound(q, len(sequence), order - 2, ar)
    assert circulant_efficiency(sequence, order - 2, ar) == pytest.approx(bound.extended_efficiency)


@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize("ar", [(0.8,), (-0.6,), (0.5, 0.3), (1.2, -0.5)])
def test_no_orthogonal_design_beats_the_bound(q, ar):
    for seed in range(40):
        sequence = de_bruijn_sequence(q, (q + 1) ** 3, seed=seed)
        assert circulant_efficiency(sequence, 3, ar) <= 1 + 1e-12


def test_a_singular_design_scores_zero_and_says_why():
    with pytest.warns(InputNote, match="too regular"):
        assert circulant_efficiency([0, 1] * 20, 4) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 1], 3), "fewer lags"),
        (([0, 1.5, 1], 1), "whole numbers"),
        (("0110", 1), "whole numbers"),
        (([0, 1, 1, 0], 2, 1.0), "stationary"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        circulant_efficiency(*arguments)


@pytest.mark.parametrize(
    ("q", "n_slots", "n_lags"),
    [(1, 240, 17), (1, 151, 100), (1, 25, 9), (1, 37, 13), (2, 242, 100), (2, 90, 5), (5, 108, 2)],
)
def test_arrays_reach_the_least_bandwidth(q, n_slots, n_lags):
    sequence = orthogonal_array_sequence(q, n_slots, n_lags)
    expected = int(n_slots % (q + 1) ** 2 != 0)
    assert len(sequence) == n_slots
    assert array_bandwidth(sequence, n_lags) == dense_bandwidth(sequence, q + 1, n_lags) == expected
    assert (sequence == orthogonal_array_sequence(q, n_slots, n_lags)).all()


def test_an_array_that_does_not_exist_is_owned_up_to():
    least = min(dense_bandwidth(np.array(s), 2, 4) for s in product(range(2), repeat=8))
    assert least > 0
    with pytest.warns(InputNote, match=f"has bandwidth {least}"):
        orthogonal_array_sequence(1, 8, 4, n_steps=500)
