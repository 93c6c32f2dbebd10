"""What every kind of data offers."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike, NDArray

from ...model.arrays import FloatArray
from ...model.space import Space
from ...options.common import RunOptions


class FileSpace(Space, ABC):
    """A space whose maps are files. A ``stem`` is a file's path less its suffixes."""

    @abstractmethod
    def image(self, values: ArrayLike | None = None, fill: float = 0) -> Any:
        """An image of ``values`` (locations, or locations by volumes), or of those in use."""

    @abstractmethod
    def write_map(self, stem: Path, values: ArrayLike | None = None, fill: float = 0) -> list[Path]:
        """Write `image`, and return its files."""

    @abstractmethod
    def read_map(self, path: Path) -> FloatArray:
        """The values in a file of `write_map`, volumes by locations."""

    @abstractmethod
    def arrays(self) -> dict[str, NDArray[Any]]:
        """The plain arrays that it is stored as."""


class Recording(ABC):
    """A time series that is checked, but not yet read."""

    name: str
    path: Path | None = None
    n_scans: int
    #: All of its locations.
    frame: Space

    @abstractmethod
    def timing(self, options: RunOptions) -> tuple[float, float]:
        """The seconds between scans, and the time of the first."""

    @abstractmethod
    def masked(self, mask: Any) -> Space:
        """The locations that a user's mask selects."""

    @abstractmethod
    def read(self, space: Space | None, options: RunOptions) -> tuple[NDArray[Any], Space]:
        """A new array of scans by locations, and those locations: by default, all with a signal."""
