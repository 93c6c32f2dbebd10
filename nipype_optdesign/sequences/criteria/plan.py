"""What a criterion asks of a design, as data that every search can read."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .scoring import SINGULAR, Cases, Floats, Ints, fill_values, workspace


class Basis(Protocol):
    """Functions of the time since an event's onset, zero outside 0 to ``length`` seconds."""

    @property
    def length(self) -> float:
        """The last lag, in seconds, at which an impulse has a response."""

    def response(self, lags: Floats, duration: float, functions: Ints) -> Floats:
        """The chosen functions' responses to one event: an array (lags, functions)."""


@dataclass(frozen=True)
class InformationBlock:
    """One information matrix: some functions of a basis for each condition, under one noise."""

    basis: Basis
    functions: range
    ar: tuple[float, ...]

    @property
    def size(self) -> int:
        """Columns for each condition."""
        return len(self.functions)

    @property
    def length(self) -> float:
        """The last lag, in seconds, at which an impulse has a response."""
        return self.basis.length

    def response(self, lags: Floats, duration: float) -> Floats:
        """The responses to one event, in a new last axis."""
        flat = self.basis.response(np.ravel(lags), duration, np.array(self.functions))
        return flat.reshape(*np.shape(lags), self.size)


@dataclass(frozen=True, eq=False)
class ParameterView:
    """How a term reads an information matrix of ``n_columns`` columns.

    If ``target`` is given, column ``a`` is scaled by ``factor[a]`` and added into column
    ``target[a]`` of a smaller model. The rows of ``estimand`` are the independent combinations
    of that model's parameters whose variance counts; ``None`` means each parameter.
    """

    n_columns: int
    estimand: Floats | None = None
    target: Ints | None = None
    factor: Floats | None = None

    @property
    def size(self) -> int:
        """Columns after merging."""
        return self.n_columns if self.target is None else int(self.target.max()) + 1

    def value(self, information: Floats, determinant: bool) -> float:
        """The efficiency by LAPACK, which is faster for large matrices and needs no compiling."""
        matrix = information[: self.n_columns, : self.n_columns]
        if self.target is not None:
            merge = np.zeros((self.n_columns, self.size))
            merge[np.arange(self.n_columns), self.target] = self.factor
            matrix = merge.T @ matrix @ merge
        root, failed = lapack.dpotrf(matrix, lower=True)
        if failed or not np.diag(root).min() ** 2 > SINGULAR * np.diag(matrix).max():
            return 0.0
        if self.estimand is None:
            if determinant:
                return float(np.exp(2 * np.log(np.diag(root)).mean()))
            solved = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
        else:
            solved = solve_triangular(root, self.estimand.T, lower=True, check_finite=False)
        if determinant:
            return float(np.exp(-np.linalg.slogdet(solved.T @ solved)[1] / solved.shape[1]))
        return float(solved.shape[1] / np.einsum("ij,ij->", solved, solved))


class Term(NamedTuple):
    """One weighted efficiency."""

    block: InformationBlock
    view: ParameterView
    weight: float


Scenario = tuple[Term, ...]


@dataclass(frozen=True, eq=False)
class ScoringPlan:
    """Scenarios whose worst value is a design's score.

    Term ``t`` of scenario ``s`` reads ``blocks[block[s, t]]`` through ``views[view[s, t]]``.
    The first ``n_pooled`` terms are parts of one model, whose weighted variances add up. The
    efficiency of that model and the other weighted terms are summed.
    """

    blocks: tuple[InformationBlock, ...]
    views: tuple[ParameterView, ...]
    block: Ints
    view: Ints
    weight: Floats
    drift: str
    determinant: bool
    n_pooled: int = 0

    @classmethod
    def of(
        cls, scenarios: Iterable[Scenario], drift: str, determinant: bool, n_pooled: int = 0
    ) -> "ScoringPlan":
        """Tabulate scenarios that each have the same number of terms."""
        listed = list(scenarios)
        blocks: dict[InformationBlock, int] = {}
        views: dict[ParameterView, int] = {}
        block = np.array([[blocks.setdefault(t.block, len(blocks)) for t in s] for s in listed])
        view = np.array([[views.setdefault(t.view, len(views)) for t in s] for s in listed])
        weight = np.array([[t.weight for t in s] for s in listed], dtype=float)
        return cls(tuple(blocks), tuple(views), block, view, weight, drift, determinant, n_pooled)

    def __len__(self) -> int:
        return len(self.block)

    def scenario(self, index: int) -> Scenario:
        """The terms of one scenario."""
        terms = zip(self.block[index], self.view[index], self.weight[index], strict=True)
        return tuple(Term(self.blocks[b], self.views[v], float(w)) for b, v, w in terms)

    def with_scenarios(self, scenarios: Iterable[Scenario]) -> "ScoringPlan":
        """A plan of the same kind for other scenarios."""
        return ScoringPlan.of(scenarios, self.drift, self.determinant, self.n_pooled)

    @cached_property
    def width(self) -> int:
        """Columns of the largest information matrix."""
        return max(view.n_columns for view in self.views)

    @cached_property
    def cases(self) -> Cases:
        """The plan as the kernels take it."""
        sizes = np.array(
            [
                (v.n_columns, v.size, 0 if v.estimand is None else len(v.estimand))
                for v in self.views
            ]
        )
        target = np.full((len(sizes), self.width), -1)
        factor = np.zeros(target.shape)
        estimand = np.zeros((len(sizes), sizes[:, 2].max(), sizes[:, 1].max()))
        for k, view in enumerate(self.views):
            if view.target is not None:
                target[k, : view.n_columns] = view.target
                factor[k, : view.n_columns] = view.factor
            if view.estimand is not None:
                estimand[k, : sizes[k, 2], : sizes[k, 1]] = view.estimand
        tables = (self.block, self.view, self.weight, sizes, target, factor, estimand)
        return Cases(*tables, self.determinant, self.n_pooled)

    def values(self, information: Floats, scenarios: Ints | None = None) -> Floats:
        """The value of every scenario, or of those listed, given each block's information."""
        chosen = np.arange(len(self)) if scenarios is None else scenarios
        values = np.zeros(len(chosen))
        if len(self) > 32:
            fill_values(information, self.cases, chosen, workspace(self.cases).matrix, values)
            return values
        for k, s in enumerate(chosen):
            pairs = zip(self.block[s], self.view[s], strict=True)
            terms = [self.views[v].value(information[b], self.determinant) for b, v in pairs]
            if min(terms) > 0:
                weight, n = self.weight[s], self.n_pooled
                pooled = 1 / np.sum(weight[:n] / terms[:n]) if n else 0.0
                values[k] = pooled + np.dot(weight[n:], terms[n:])
        return values
