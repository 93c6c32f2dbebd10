from collections import Counter

import numpy as np
import pytest

from nipype_optdesign.errors import InputError
from nipype_optdesign.sequences.classical import constructions as classical
from nipype_optdesign.sequences.classical.finite_fields import finite_field


def cyclic_tuples(sequence, length):
    return Counter(zip(*(np.roll(sequence, -k).tolist() for k in range(length)), strict=True))


@pytest.mark.parametrize("size", [2, 3, 4, 5, 7, 8, 9, 16, 25, 27, 32])
def test_tables_obey_the_field_axioms(size):
    field = finite_field(size)
    add, times = np.array(field.add), np.array(field.multiply)
    a, b, c = np.indices((size,) * 3)
    for table in (add, times):
        assert (table == table.T).all()
        assert (table[table[a, b], c] == table[a, table[b, c]]).all()
    assert (times[a, add[b, c]] == add[times[a, b], times[a, c]]).all()
    assert (add[0] == np.arange(size)).all() and (times[1] == np.arange(size)).all()
    assert (add == 0).any(axis=1).all() and (times[1:] == 1).any(axis=1).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("q", "order"), [(1, 2), (1, 8), (2, 5), (3, 4), (4, 3), (6, 3), (7, 3), (8, 2), (15, 2)]
)
def test_shift_register_sequences_hold_each_tuple_once(q, order, seed):
    period = (q + 1) ** order
    plain = cyclic_tuples(classical.m_sequence(q, period - 1, seed=seed), order)
    assert len(plain) == period - 1 and (0,) * order not in plain
    extended = classical.extended_m_sequence(q, period, seed=seed)
    assert len(cyclic_tuples(extended, order)) == period


def test_m_sequence_over_gf4_has_the_shift_and_add_property():
    sequence = classical.m_sequence(3, 63)
    shifts = {tuple(np.roll(sequence, k)) for k in range(63)}
    assert all(tuple(sequence ^ np.roll(sequence, k)) in shifts for k in range(1, 63))


def test_other_lengths_continue_the_nearest_period():
    sequence = classical.m_sequence(1, 132)
    assert (sequence[:127] == classical.m_sequence(1, 127)).all()
    assert (sequence[127:] == sequence[:5]).all()


@pytest.mark.parametrize(("q", "order"), [(1, 7), (2, 4), (5, 3), (9, 2)])
def test_de_bruijn_holds_each_tuple_once(q, order):
    period = (q + 1) ** order
    assert len(cyclic_tuples(classical.de_bruijn_sequence(q, period, seed=q), order)) == period


@pytest.mark.parametrize("prime", [3, 7, 11, 67, 151, 251])
def test_paley_sequence_makes_a_hadamard_matrix(prime):
    signs = 1 - 2 * classical.paley_sequence(1, prime, seed=prime)
    matrix = np.ones((prime + 1, prime + 1))
    matrix[1:, 1:] = [np.roll(signs, k) for k in range(prime)]
    assert (matrix @ matrix.T == (prime + 1) * np.eye(prime + 1)).all()


@pytest.mark.parametrize(("q", "prime"), [(2, 241), (5, 337)])
def test_power_residues_balance_pairs_within_the_jacobi_bound(q, prime):
    counts = np.array(list(cyclic_tuples(classical.paley_sequence(q, prime), 2).values()))
    assert len(counts) == (q + 1) ** 2
    assert np.abs(counts - prime / (q + 1) ** 2).max() < np.sqrt(prime)


def test_blocks_and_mixtures():
    blocks = classical.block_sequence(2, 8, block_length=2)
    assert blocks.tolist() == [0, 0, 1, 1, 2, 2, 0, 0]
    mixed = classical.mixed_sequence(2, 80, block_fraction=0.25, seed=4)
    assert (mixed[:20] == classical.block_sequence(2, 20)).all()
    assert (mixed[20:] == classical.m_sequence(2, 80, seed=4)[20:]).all()


@pytest.mark.parametrize("q", range(1, 10))
def test_every_kind_fills_any_length_repeatably(q):
    for kind in classical.classical_kinds(q):
        for n_slots in (q + 1, 37, 400):
            sequence = classical.classical_sequence(kind, q, n_slots, 5)
            assert sequence.shape == (n_slots,) and sequence.dtype == np.int64
            assert (sequence == classical.classical_sequence(kind, q, n_slots, 5)).all()
        assert set(sequence) == set(range(q + 1))
        differs = (sequence != classical.classical_sequence(kind, q, 400, 6)).any()
        assert differs == (kind != "block")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("m-sequence", 5, 100), "6 is not a prime power"),
        (("gold", 1, 100), "de-bruijn"),
        (("random", 0, 100), "n_conditions"),
        (("paley", 1, 10**9), "1,000,000"),
        (("block", 1, 10.5), "whole number"),
        (("block", 4, 3), "more slots"),
    ],
)
def test_impossible_requests_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        classical.classical_sequence(*arguments)
