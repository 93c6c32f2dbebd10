"""Order rules against plain Python and exhaustive enumeration."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare, contingency

from nipype_optdesign.errors import InputError
from nipype_optdesign.sequences.rules.order import (
    Rules,
    counterbalance_score,
    keeps_rules,
    obeys_rules,
)


def plainly_valid(order, n_conditions, counts=None, max_repeats=None, forbidden=()):
    found = tuple(list(order).count(code + 1) for code in range(n_conditions))
    if min(found) == 0 or (counts is not None and found != tuple(counts)):
        return False
    seen = list(order) if n_conditions == 1 else [code for code in order if code]
    longest = max(len(list(group)) for code, group in itertools.groupby(seen) if code)
    if max_repeats is not None and longest > max_repeats:
        return False
    return not set(itertools.pairwise(seen)) & set(forbidden)


def random_rules(rng):
    q = int(rng.integers(1, 4))
    counts = tuple(int(c) for c in rng.integers(1, 7 // q + 1, q))
    pairs = itertools.product(range(1, q + 1), repeat=2)
    return {
        "n_conditions": q,
        "counts": counts if rng.random() < 0.8 else None,
        "max_repeats": [None, 1, 2][rng.integers(3)],
        "forbidden": tuple(pair for pair in pairs if rng.random() < 0.3),
    }, min(sum(counts) + int(rng.integers(2)), max(sum(counts), 6))


def test_refuses_exactly_the_rules_that_no_order_meets():
    rng = np.random.default_rng(0)
    outcomes = Counter()
    for _ in range(120):
        request, n = random_rules(rng)
        orders = itertools.product(range(request["n_conditions"] + 1), repeat=n)
        possible = any(plainly_valid(order, **request) for order in orders)
        outcomes[possible] += 1
        if possible:
            rules = Rules(n_slots=n, **request)
            assert all(plainly_valid(rules.random(rng), **request) for _ in range(5)), request
        else:
            with pytest.raises(InputError):
                Rules(n_slots=n, **request)
    assert min(outcomes.values()) > 20


@pytest.mark.parametrize(("q", "forbidden"), [(1, ()), (2, ()), (3, ((1, 2), (3, 3)))])
def test_local_check_agrees_with_the_whole_one(q, forbidden):
    rng = np.random.default_rng(q)
    rules = Rules(q, 14, max_repeats=2, forbidden=forbidden)
    for _ in range(1500):
        order = rules.random(rng)
        changed = rng.integers(14, size=2)
        order[changed] = rng.integers(q + 1, size=2)
        local = all(keeps_rules(order, i, rules.table) for i in changed)
        assert local == obeys_rules(order, rules.table)
        assert rules.allows(order) == plainly_valid(order, q, None, 2, forbidden)


def test_random_orders_are_uniform_over_the_valid_ones():
    request = {"n_conditions": 3, "counts": (3, 2, 2), "max_repeats": 1}
    valid = {o for o in itertools.product((1, 2, 3), repeat=7) if plainly_valid(o, **request)}
    rules, rng = Rules(n_slots=7, **request), np.random.default_rng(1)
    drawn = Counter(tuple(rules.random(rng)) for _ in range(4000))
    assert set(drawn) == valid
    assert chisquare(list(drawn.values())).pvalue > 0.001


@pytest.mark.parametrize(
    "request_",
    [
        {"counts": (32,) * 6, "max_repeats": 1},
        {"counts": (51, 25, 25), "max_repeats": 1},
        {"counts": (40,) * 8, "max_repeats": 2, "forbidden": ((1, 2), (2, 1), (3, 8), (5, 5))},
    ],
)
def test_rules_that_chance_never_meets_give_varied_orders(request_):
    q = len(request_["counts"])
    rules, rng = Rules(q, sum(request_["counts"]), **request_), np.random.default_rng(2)
    orders = {tuple(rules.random(rng)) for _ in range(10)}
    assert len(orders) == 10
    assert all(plainly_valid(order, q, **request_) for order in orders)


def test_refusal_gives_the_conflicting_numbers():
    with pytest.raises(InputError, match=r"90 trials of A, at most 1 .* need 89 .* there are 10"):
        Rules(2, 242, counts=(90, 10), max_repeats=1, names=("A", "B"))
    with pytest.raises(InputError, match="5 A, 5 B with A -> B, B -> A forbidden"):
        Rules(2, 10, counts=(5, 5), forbidden=((1, 2), (2, 1)), names=("A", "B"))
    with pytest.raises(InputError, match="120 trials don't fit in 100 slots"):
        Rules(2, 100, counts=(60, 60))


def test_counterbalance_score_is_one_minus_cramers_v():
    order = np.random.default_rng(3).integers(0, 4, 200)
    trials = order[order > 0]
    v = [
        contingency.association(contingency.crosstab(trials[:-lag], trials[lag:]).count)
        for lag in (1, 2)
    ]
    assert counterbalance_score(order, 3, 2) == pytest.approx(1 - np.sqrt(np.mean(np.square(v))))
    assert counterbalance_score(np.array([1, 2] * 20), 2, 1) == pytest.approx(0, abs=1e-7)
    assert counterbalance_score(np.array([1, 1, 2, 2] * 10 + [1]), 2, 1) == pytest.approx(1)
