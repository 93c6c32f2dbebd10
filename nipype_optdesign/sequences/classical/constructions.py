"""Classical stimulus sequences: designs in their own right, starts and rivals for a search.

Each function takes the number of conditions (Q) and of slots (N) and returns N integers: 0 is
rest and 1 to Q are the conditions. An algebraic sequence exists only for certain periods; for
another N, the nearest period is cut short or continued cyclically (Liu 2004).
"""

import math
from collections.abc import Callable
from itertools import count
from numbers import Integral

import numpy as np

from ...errors import InputError
from ...model.arrays import IntArray
from .finite_fields import finite_field, is_prime, is_prime_power, primitive_root

Seed = int | np.random.Generator | None

MAX_CONDITIONS = 255
MAX_SLOTS = 1_000_000


def check_count(name: str, value: int, most: int) -> None:
    """Refuse anything but a whole number from 1 to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= value <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}.")


def check_size(n_conditions: int, n_slots: int) -> None:
    """Refuse a number of conditions or slots outside the limits."""
    check_count("n_conditions", n_conditions, MAX_CONDITIONS)
    check_count("n_slots", n_slots, MAX_SLOTS)


def block_sequence(n_conditions: int, n_slots: int, *, block_length: int = 4) -> IntArray:
    """Repeat a block of rest and then a block of each condition, as in ``000011112222``.

    The default `block_length`, in slots, gives the usual 16 s blocks at an ISI of 4 s.
    """
    check_size(n_conditions, n_slots)
    check_count("block_length", block_length, MAX_SLOTS)
    if n_slots <= n_conditions * block_length:
        raise InputError(
            f"{n_slots} slots can't hold rest and {n_conditions} condition(s) in blocks of "
            f"{block_length}: use shorter blocks or more slots."
        )
    return np.arange(n_slots, dtype=np.int64) // block_length % (n_conditions + 1)


def random_sequence(n_conditions: int, n_slots: int, *, seed: Seed = 0) -> IntArray:
    """Draw each slot independently, with rest and every condition equally likely."""
    check_size(n_conditions, n_slots)
    return np.random.default_rng(seed).integers(n_conditions + 1, size=n_slots, dtype=np.int64)


def mixed_sequence(
    n_conditions: int,
    n_slots: int,
    *,
    block_fraction: float = 0.5,
    block_length: int = 4,
    seed: Seed = 0,
) -> IntArray:
    """Join blocks to an m-sequence, or to a random sequence where no m-sequence exists.

    `block_fraction` is the share of slots in blocks: it trades estimation for detection.
    """
    if not 0 <= block_fraction <= 1:
        raise InputError(f"block_fraction must be from 0 to 1, not {block_fraction}.")
    sequence = block_sequence(n_conditions, n_slots, block_length=block_length)
    cut = round(block_fraction * n_slots)
    if cut < n_slots:
        tail = m_sequence if is_prime_power(n_conditions + 1) else random_sequence
        sequence[cut:] = tail(n_conditions, n_slots, seed=seed)[cut:]
    return sequence


def m_sequence(n_conditions: int, n_slots: int, *, seed: Seed = 0) -> IntArray:
    """Make a maximum-length shift-register sequence over GF(Q + 1), of period (Q + 1)^r - 1.

    In a period, every r-tuple but the all-rest one comes once. The seed picks the primitive
    polynomial and the starting point. Q + 1 must be a prime power.
    """
    return _shift_register(n_conditions, n_slots, seed, extended=False)


def extended_m_sequence(n_conditions: int, n_slots: int, *, seed: Seed = 0) -> IntArray:
    """Make an m-sequence with one more rest in its longest run of rest: period (Q + 1)^r."""
    return _shift_register(n_conditions, n_slots, seed, extended=True)


def paley_sequence(n_conditions: int, n_slots: int, *, seed: Seed = 0) -> IntArray:
    """Make a power-residue sequence of prime period; the seed picks the starting point.

    For one condition this is Paley's Hadamard sequence: the period is a prime of the form
    4m + 3, and the cyclic autocorrelation is the same at every lag. For more, the period is a
    prime of the form (Q + 1)m + 1 and a slot holds its discrete logarithm modulo Q + 1; pairs
    are then balanced only to within about the root of the period.
    """
    check_size(n_conditions, n_slots)
    n_symbols = n_conditions + 1
    modulus, remainder = (4, 3) if n_conditions == 1 else (n_symbols, 1)
    prime = next(
        candidate
        for distance in count()
        for candidate in (int(n_slots) + distance, int(n_slots) - distance)
        if candidate > 2 and candidate % modulus == remainder and is_prime(candidate)
    )
    period = np.ones(prime, dtype=np.int64)
    root, element = primitive_root(prime), 1
    for exponent in range(prime - 1):
        period[element] = exponent % n_symbols
        element = element * root % prime
    return _cycle(period, n_slots, np.random.default_rng(seed))


def de_bruijn_sequence(n_conditions: int, n_slots: int, *, seed: Seed = 0) -> IntArray:
    """Make a random de Bruijn cycle, for any Q: each r-tuple comes once in (Q + 1)^r slots."""
    check_size(n_conditions, n_slots)
    rng = np.random.default_rng(seed)
    n_symbols = n_conditions + 1
    n_nodes = n_symbols ** (_nearest_order(n_symbols, n_slots) - 1)
    # An Euler circuit through the graph whose nodes are the (r - 1)-tuples.
    symbols = rng.permuted(np.tile(np.arange(n_symbols), (n_nodes, 1)), axis=1)
    exits = (np.arange(n_nodes)[:, None] * n_symbols + symbols) % n_nodes
    return _cycle(np.array(euler_trail(exits.tolist(), 0)[1:]) % n_symbols, n_slots, rng)


def euler_trail(exits: list[list[int]], first: int) -> list[int]:
    """Use up each node's exits, from the last (Hierholzer). Returns the nodes passed, backwards."""
    path, trail = [first], []
    while path:
        if exits[path[-1]]:
            path.append(exits[path[-1]].pop())
        else:
            trail.append(path.pop())
    return trail


def _nearest_order(n_symbols: int, n_slots: int) -> int:
    # At order 1 an m-sequence would hold no rest at all.
    return max(2, round(math.log(n_slots, n_symbols)))


def _cycle(period: IntArray, n_slots: int, rng: np.random.Generator) -> IntArray:
    return period[(rng.integers(len(period)) + np.arange(n_slots)) % len(period)]


def _shift_register(n_conditions: int, n_slots: int, seed: Seed, *, extended: bool) -> IntArray:
    check_size(n_conditions, n_slots)
    n_symbols = int(n_conditions) + 1
    if not is_prime_power(n_symbols):
        raise InputError(
            f"No m-sequence exists for {n_conditions} conditions, as {n_symbols} is not a prime "
            "power: use a de Bruijn or Paley sequence."
        )
    rng = np.random.default_rng(seed)
    field, order = finite_field(n_symbols), _nearest_order(n_symbols, n_slots)
    taps = field.first_primitive(rng.integers(n_symbols, size=order).tolist() for _ in count())
    # Starting on the longest run of rest puts the extension's extra rest at the front.
    period = field.recur(taps, [0] * (order - 1) + [1], n_symbols**order - 1)
    return _cycle(np.array([0] * extended + period, dtype=np.int64), n_slots, rng)


_KINDS: dict[str, Callable[..., IntArray]] = {
    "block": block_sequence,
    "random": random_sequence,
    "mixed": mixed_sequence,
    "m-sequence": m_sequence,
    "extended-m-sequence": extended_m_sequence,
    "paley": paley_sequence,
    "de-bruijn": de_bruijn_sequence,
}


def classical_kinds(n_conditions: int) -> tuple[str, ...]:
    """List the kinds that `classical_sequence` can make for this many conditions."""
    has_field = is_prime_power(n_conditions + 1)
    return tuple(kind for kind in _KINDS if has_field or not kind.endswith("m-sequence"))


def classical_sequence(kind: str, n_conditions: int, n_slots: int, seed: Seed = 0) -> IntArray:
    """Make a classical sequence by name; `classical_kinds` lists the names.

    Blocks are four slots long, or as long as fits. Call `block_sequence` for another length.
    """
    if kind not in _KINDS:
        raise InputError(f"Unknown kind of sequence {kind!r}: choose from {', '.join(_KINDS)}.")
    check_size(n_conditions, n_slots)
    length: dict[str, Seed] = {"block_length": min(4, max(1, n_slots // (n_conditions + 1)))}
    arguments = {"block": length, "mixed": {**length, "seed": seed}}.get(kind, {"seed": seed})
    return _KINDS[kind](n_conditions, n_slots, **arguments)
