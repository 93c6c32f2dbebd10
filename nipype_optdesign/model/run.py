"""One run, as every engine sees it, whatever file or array it came from."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from .arrays import FloatArray
from .events import Events
from .nuisance import Confounds
from .space import Space


@dataclass(frozen=True, eq=False)
class Run:
    #: What messages call it.
    name: str
    #: Scans by locations, all finite. Censored scans are still there: see ``confounds.keep``.
    data: NDArray[Any]
    space: Space
    frame_times: FloatArray
    events: Events
    confounds: Confounds
    #: Whether ``data`` is the change from each location's mean in percent, or in its own units.
    percent: bool = False
