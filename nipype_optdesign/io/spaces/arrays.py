"""Series that a user holds as arrays: scans by locations, or x, y, z and scans."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...model.space import Grid, Space
from ...options.common import RunOptions
from ..tables import as_numbers
from .base import Recording
from .formats.gifti import is_gifti
from .nirs.light import is_nirs


class ArrayRecording(Recording):
    def __init__(self, source: Any, name: str, adjacency: Any = None) -> None:
        if is_gifti(source) or is_nirs(source):
            raise InputError(
                f"{name} is GIFTI or fNIRS, not an array. Use compare_conditions, or give "
                "fit_summaries what summarize_run makes of it."
            )
        data = as_numbers(source, name)
        if data.ndim not in (2, 4) or not data.size:
            raise InputError(
                f"{name} has shape {data.shape}; give (scans, locations) or (x, y, z, scans)."
            )
        self.data = np.moveaxis(data, 3, 0) if data.ndim == 4 else data
        self.name, self.n_scans = name, len(self.data)
        inside, affine = np.ones(self.data.shape[1:], dtype=bool), getattr(source, "affine", None)
        self.frame = (
            Space(inside, adjacency=adjacency)
            if affine is None
            else Grid(inside, affine, adjacency=adjacency)
        )

    def timing(self, options: RunOptions, metadata: Any = None) -> tuple[float, float]:
        if options.tr is None or options.start_time is None:
            raise InputError("tr and start_time must be numbers of seconds.")
        return options.tr, options.start_time

    def masked(self, mask: Any) -> Space:
        inside = np.nan_to_num(as_numbers(mask, "The mask")) != 0
        if inside.shape != self.frame.inside.shape or not inside.any():
            raise InputError(
                f"The mask must have {self.name}'s shape, {self.frame.inside.shape}, and a "
                f"non-zero entry; it has shape {inside.shape} and {inside.sum()} such entries."
            )
        return self.frame.within(inside)

    def read(self, space: Space | None, options: RunOptions) -> tuple[NDArray[Any], Space]:
        space = space or self.frame
        series = np.compress(space.inside.ravel(), self.data.reshape(self.n_scans, -1), axis=1)
        return series.astype(np.result_type(series, np.float32), copy=False), space
