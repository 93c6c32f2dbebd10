"""What every kind of data offers."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import InputError
from ...model.arrays import FloatArray
from ...model.events import Events
from ...model.nuisance import Confounds
from ...model.space import Space, check_one_frame
from ...options.common import RunOptions
from ..confounds import read_confounds

#: The most values of one masked run (8 GB).
MAX_RUN_VALUES = 2_000_000_000

#: Gives a stored array, from its name and the lengths of its axes; -1 allows any.
Reader = Callable[..., NDArray[Any]]


class FileSpace(Space, ABC):
    """A space whose maps are files. A ``stem`` is a file's path less its suffixes."""

    @abstractmethod
    def image(self, values: ArrayLike | None = None, fill: float = 0) -> Any:
        """An image of ``values`` (locations, or locations by volumes), or of those in use."""

    @abstractmethod
    def files(self, stem: Path) -> list[Path]:
        """The files that a map is written to: one, or one for each hemisphere."""

    @abstractmethod
    def write_map(self, stem: Path, values: ArrayLike | None = None, fill: float = 0) -> list[Path]:
        """Write `image`, and return its files."""

    @abstractmethod
    def read_map(self, path: Path) -> FloatArray:
        """The values in a file of `write_map`, volumes by locations."""

    @abstractmethod
    def arrays(self) -> dict[str, NDArray[Any]]:
        """The plain arrays that it is stored as."""

    @classmethod
    @abstractmethod
    def restored(cls, about: dict[str, Any], read: Reader) -> Self:
        """The inverse of `arrays`, given the fields that were `described`."""

    @abstractmethod
    def masked(self, mask: Any) -> Self:
        """The locations that a user's mask selects."""


def described(space: FileSpace, **about: Any) -> dict[str, NDArray[Any]]:
    """The arrays that every space is stored with: what is in use, and its kind and text as JSON."""
    text = json.dumps({"kind": space.noun, **about})
    return {"inside": space.inside, "space": np.frombuffer(text.encode(), dtype=np.uint8)}


class Recording(ABC):
    """A time series that is checked, but not yet read."""

    name: str
    path: Path | None = None
    n_scans: int
    #: All of its locations.
    frame: Space

    @abstractmethod
    def timing(self, options: RunOptions, metadata: Any = None) -> tuple[float, float]:
        """The seconds between scans, and the time of the first. ``metadata`` replaces sidecars."""

    def events(self, options: RunOptions) -> Events:
        """Those that the recording itself holds, for a run that is given none."""
        raise InputError(f"{self.name} has no events. Give an events file or a DataFrame.")

    def modelled(self, events: Events) -> Events:
        """The events that are conditions, and not marks of what to censor."""
        return events

    def confounds(
        self, source: Any, events: Events, options: RunOptions, name: str, sample_mask: Any
    ) -> Confounds:
        """Those of a user's table, and any that the recording brings."""
        return read_confounds(source, self.n_scans, options, name, sample_mask)

    def masked(self, mask: Any) -> Space:
        """The locations that a user's mask selects."""
        assert isinstance(self.frame, FileSpace)
        return self.frame.masked(mask)

    def at(self, frame: Space) -> "Recording":
        """The same run, at the locations of another: see `alignment.reference_run`."""
        check_one_frame([("the file of --locations-of", frame), (self.name, self.frame)])
        return self

    def n_read(self, mask: Space | None = None) -> int:
        """The most locations whose series are held at once."""
        return (mask or self.frame).size

    def with_signal(self) -> Space:
        """The locations to read where there is no mask."""
        return self.frame

    def check_size(self, space: Space) -> None:
        if self.n_scans * space.size > MAX_RUN_VALUES:
            raise InputError(
                f"{self.name} is past the limit of {MAX_RUN_VALUES:,} values. Give a mask."
            )

    @abstractmethod
    def read(self, space: Space | None, options: RunOptions) -> tuple[NDArray[Any], Space]:
        """A new array of scans by locations, and those locations: by default, all with a signal."""

    def combined(
        self, data: NDArray[Any], space: Space, options: RunOptions
    ) -> tuple[NDArray[Any], Space]:
        """The usable series of `read`, after any averaging that must not take in the others."""
        return data, space
