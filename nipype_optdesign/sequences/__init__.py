"""Stimulus sequences: criteria, classical sequences, and the search for the best one."""

from ..options.criteria import CriterionOptions, SearchOptions
from .annealing import SearchResult
from .circulant import circulant_efficiency, circulant_information, orthogonal_bound
from .classical import (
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
from .criteria import build_criterion
from .criterion import Criterion, Score
from .information import Run
from .layout import SlotLayout
from .orthogonal_arrays import array_bandwidth, orthogonal_array_sequence
from .references import calibrate
from .rules import Rules
from .slots import search_slots

__all__ = [
    "Criterion",
    "CriterionOptions",
    "Rules",
    "Run",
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
