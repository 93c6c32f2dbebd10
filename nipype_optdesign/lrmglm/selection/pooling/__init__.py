"""The multiscale test: evidence pooled over widths and clusters, on any space."""

from .multiscale import PooledTest, pooled_test
from .one_sample import OneSample, one_sample
from .probes import WIDTHS
from .resampling import Resampling, rotations, sign_flips, steadied, unit_weights

__all__ = [
    "WIDTHS",
    "OneSample",
    "PooledTest",
    "Resampling",
    "one_sample",
    "pooled_test",
    "rotations",
    "sign_flips",
    "steadied",
    "unit_weights",
]
