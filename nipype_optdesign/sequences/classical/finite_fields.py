"""Small finite fields and their maximal-period linear recurrences."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np


def prime_factors(number: int) -> list[int]:
    """Return the distinct primes that divide a positive integer, in rising order."""
    factors, divisor = [], 2
    while divisor * divisor <= number:
        if number % divisor == 0:
            factors.append(divisor)
            while number % divisor == 0:
                number //= divisor
        divisor += 1
    return [*factors, number] if number > 1 else factors


def is_prime(number: int) -> bool:
    """Tell whether an integer is prime."""
    return prime_factors(number) == [number]


def is_prime_power(number: int) -> bool:
    """Tell whether a field with this many elements exists."""
    return len(prime_factors(number)) == 1


def primitive_root(prime: int) -> int:
    """Return the least generator of the multiplicative group modulo a prime."""
    exponents = [(prime - 1) // factor for factor in prime_factors(prime - 1)]
    return next(g for g in range(1, prime) if all(pow(g, e, prime) != 1 for e in exponents))


@dataclass(frozen=True)
class FiniteField:
    """A field on the labels ``0 .. size - 1``, with 0 and 1 as its identities.

    The `taps` ``c`` of a recurrence mean ``s[t + r] = c[0] s[t] + ... + c[r - 1] s[t + r - 1]``.
    """

    add: list[list[int]]
    multiply: list[list[int]]

    def recur(self, taps: Sequence[int], start: Sequence[int], length: int) -> list[int]:
        """Run a linear recurrence from its first ``len(taps)`` values."""
        values, order = list(start), len(taps)
        while len(values) < length:
            total = 0
            for tap, value in zip(taps, values[-order:], strict=True):
                total = self.add[total][self.multiply[tap][value]]
            values.append(total)
        return values[:length]

    def first_primitive(self, candidates: Iterable[Sequence[int]]) -> Sequence[int]:
        """Return the first of the candidate taps whose period is ``size ** len(taps) - 1``."""
        return next(taps for taps in candidates if self._is_primitive(taps))

    def _is_primitive(self, taps: Sequence[int]) -> bool:
        # The period is the order of x modulo the characteristic polynomial.
        period = len(self.add) ** len(taps) - 1
        one = [1] + [0] * (len(taps) - 1)
        return self._power_of_x(period, taps) == one and all(
            self._power_of_x(period // factor, taps) != one for factor in prime_factors(period)
        )

    def _power_of_x(self, exponent: int, taps: Sequence[int]) -> list[int]:
        result = [1] + [0] * (len(taps) - 1)
        for bit in f"{exponent:b}":
            square = [0] * len(taps)
            for coefficient in reversed(result):
                square = self._add_scaled(self.times_x(square, taps), coefficient, result)
            result = self.times_x(square, taps) if bit == "1" else square
        return result

    def times_x(self, polynomial: Sequence[int], taps: Sequence[int]) -> list[int]:
        """Multiply by x modulo the taps' characteristic polynomial (constant term first)."""
        return self._add_scaled([0, *polynomial[:-1]], polynomial[-1], taps)

    def _add_scaled(self, base: Sequence[int], scale: int, other: Sequence[int]) -> list[int]:
        scaled = self.multiply[scale]
        return [self.add[a][scaled[b]] for a, b in zip(base, other, strict=True)]


@cache
def finite_field(size: int) -> FiniteField:
    """Build GF(size). A label's base-p digits are the coefficients of a polynomial."""
    if not is_prime_power(size):
        raise ValueError(f"No field has {size} elements.")
    prime = prime_factors(size)[0]
    degree = round(math.log(size, prime))
    places = prime ** np.arange(degree)
    digits = np.arange(size)[:, None] // places % prime
    add = (digits[:, None] + digits) % prime @ places
    if size == prime:
        return FiniteField(add.tolist(), (digits * digits.T % prime).tolist())
    base = finite_field(prime)
    taps = base.first_primitive(digits.tolist())
    powers = [1]
    while len(powers) < size - 1:
        powers.append(int(places @ base.times_x(digits[powers[-1]], taps)))
    log, multiply = np.argsort(powers), np.zeros_like(add)
    multiply[1:, 1:] = np.array(powers)[(log[:, None] + log) % (size - 1)]
    return FiniteField(add.tolist(), multiply.tolist())
