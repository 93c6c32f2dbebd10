"""Stimulus sequences: criteria, classical sequences, and the search for the best one."""

from ..options.criteria import CriterionOptions, SearchOptions
from .classical.circulant import circulant_efficiency, circulant_information, orthogonal_bound
from .classical.constructions import (
    block_sequence,
    classical_kinds,
    classical_sequence,
    de_bruijn_sequence,
    extended_m_sequence,
    m_sequence,
    mixed_sequence,
    paley_sequence,
    random_sequence,
)
from .classical.orthogonal_arrays import array_bandwidth, orthogonal_array_sequence
from .criteria import build_criterion
from .criteria.criterion import Criterion, Score
from .criteria.information import RunTiming
from .layout import SlotLayout
from .rules.order import Rules
from .search.annealing import SearchResult
from .search.references import calibrate
from .search.slots.search import search_slots

#: The released name of :class:`RunTiming`.
Run = RunTiming

__all__ = [
    "Criterion",
    "CriterionOptions",
    "Rules",
    "Run",
    "RunTiming",
    "Score",
    "SearchOptions",
    "SearchResult",
    "SlotLayout",
    "array_bandwidth",
    "block_sequence",
    "build_criterion",
    "calibrate",
    "circulant_efficiency",
    "circulant_information",
    "classical_kinds",
    "classical_sequence",
    "de_bruijn_sequence",
    "extended_m_sequence",
    "m_sequence",
    "mixed_sequence",
    "orthogonal_array_sequence",
    "orthogonal_bound",
    "paley_sequence",
    "random_sequence",
    "search_slots",
]
