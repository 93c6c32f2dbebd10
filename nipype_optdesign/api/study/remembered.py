"""What checking each run found, kept in the work folder, so that a rerun opens no image."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, read_notes, stored_notes
from ...io.bids.discovery import StudyRun
from ...io.results.archives import read_space, reading
from ...io.text import read_json, write_json
from ...model.run import RunQuality, fingerprint
from ...options.app import AnalysisOptions
from ...options.common import RunOptions
from ..companions import digest
from .checks import CheckedRun, check_or_refuse, file_keys

_KIND = "record of a checked run"
_TUPLES = ("effects", "keys")
_NOTES = ("effect_notes", "notes")


class RunChecker:
    """`check_run` for many runs, answered from the folder where nothing has changed.

    A study's runs mostly lie on one frame, which is held and stored once. ``spread`` is a `map`
    that may use several processes.
    """

    def __init__(
        self, folder: Path, options: AnalysisOptions, spread: Callable[..., Iterable[Any]] = map
    ) -> None:
        self.folder, self.options, self._spread = folder, options, spread
        reader = options.first_level.to_dict(RunOptions), options.first_level.modulators
        steps = options.image.to_dict(), options.preprocess.to_dict(), reader
        # The paths are digested too, since a record names them.
        self._request = digest(steps, str(options.image.mask))
        self._frames: dict[str, Any] = {}
        self._new: dict[Path, tuple[CheckedRun, str]] = {}

    def __call__(self, runs: Sequence[StudyRun]) -> list[CheckedRun | InputError]:
        found: list[Any] = [None] * len(runs)
        paths = {}
        for index, run in enumerate(runs):
            with suppress(InputError):  # the check says what is wrong, or replaces a damaged record
                key = digest(self._request, repr(run), file_keys(run, self.options))
                paths[index] = self.folder / f"{key}.json"
                found[index] = self._read(paths[index])
        unknown = [index for index, run in enumerate(found) if run is None]
        check = partial(check_or_refuse, options=self.options)
        for index, run in zip(
            unknown, self._spread(check, [runs[k] for k in unknown]), strict=True
        ):
            if isinstance(run, CheckedRun):
                frame: Any = run.frame
                name = digest({n: (a.shape, fingerprint(a)) for n, a in frame.arrays().items()})
                run = replace(run, frame=self._frames.setdefault(name, frame))
                self._new[paths[index]] = run, name
            found[index] = run
        return found

    def save(self) -> None:
        """Not done while checking, as a refused command writes nothing.

        No write need be atomic: a reader takes a partial file for damaged, and checks the run.
        """
        self.folder.mkdir(parents=True, exist_ok=True)
        for name in {name for _, name in self._new.values()}:
            np.savez(self.folder / f"{name}.npz", allow_pickle=False, **self._frames[name].arrays())
        for path, (run, name) in self._new.items():
            values = {item.name: getattr(run, item.name) for item in fields(run)}
            for key in _NOTES:
                values |= stored_notes(values[key], key)
            write_json(path, values | {"frame": name, "quality": asdict(run.quality)})

    def _read(self, path: Path) -> CheckedRun:
        values = read_json(path)
        with reading(path, _KIND):
            if (frame := values["frame"]) not in self._frames:
                self._frames[frame] = read_space(self.folder / f"{frame}.npz")
            values |= {name: tuple(values[name]) for name in _TUPLES}
            values |= {name: tuple(read_notes(values, name)) for name in _NOTES}
            values |= {"frame": self._frames[frame], "quality": RunQuality(**values["quality"])}
            return CheckedRun(**{item.name: values[item.name] for item in fields(CheckedRun)})
