"""Small finite fields and their maximal-period linear recurrences."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

Table = tuple[tuple[int, ...], ...]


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

    add: Table
    multiply: Table

    @property
    def size(self) -> int:
        """The number of elements."""
        return len(self.add)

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
        period = self.size ** len(taps) - 1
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


def _table(rows: Iterator[Iterable[int]]) -> Table:
    return tuple(tuple(row) for row in rows)


@cache
def finite_field(size: int) -> FiniteField:
    """Build GF(size). A label's base-p digits are the coefficients of a polynomial."""
    if not is_prime_power(size):
        raise ValueError(f"No field has {size} elements.")
    prime, labels = prime_factors(size)[0], range(size)
    if size == prime:
        return FiniteField(
            _table(((a + b) % size for b in labels) for a in labels),
            _table((a * b % size for b in labels) for a in labels),
        )

    base = finite_field(prime)
    degree = next(d for d in range(2, size) if prime**d == size)
    polynomials = [digits[::-1] for digits in product(range(prime), repeat=degree)]
    label = {polynomial: index for index, polynomial in enumerate(polynomials)}
    taps = base.first_primitive(polynomials)
    powers = [1]
    while len(powers) < size - 1:
        powers.append(label[tuple(base.times_x(polynomials[powers[-1]], taps))])
    log = {element: exponent for exponent, element in enumerate(powers)}

    def add(a: int, b: int) -> int:
        pairs = zip(polynomials[a], polynomials[b], strict=True)
        return label[tuple((x + y) % prime for x, y in pairs)]

    def multiply(a: int, b: int) -> int:
        return powers[(log[a] + log[b]) % (size - 1)] if a and b else 0

    return FiniteField(
        _table((add(a, b) for b in labels) for a in labels),
        _table((multiply(a, b) for b in labels) for a in labels),
    )
