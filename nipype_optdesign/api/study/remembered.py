"""What checking each run found, kept in the work folder, so that a rerun opens no image."""

import json
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import numpy as np

from ...errors import InputError, note
from ...io.atomic import staged
from ...io.bids.discovery import StudyRun
from ...io.results.archives import StoredArray, read_space, reading
from ...io.spaces import FileSpace
from ...options.app import AnalysisOptions
from ..companions import digest
from .checks import CheckedRun, check_run, series_key, tables_key

_KIND = "record of a checked run"


class RunChecker:
    """`check_run`, answered from the folder where nothing has changed."""

    def __init__(self, folder: Path, options: AnalysisOptions) -> None:
        self.folder, self.options = folder, options
        steps = (options.image.to_dict(), options.preprocess.to_dict(), options.fit_settings())
        # The paths are digested too, since a record names them.
        self._request = digest(steps, str(options.image.mask))
        self._new: dict[Path, CheckedRun] = {}

    def __call__(self, run: StudyRun) -> CheckedRun:
        key = digest(self._request, repr(run), series_key(run), tables_key(run, self.options))
        path = self.folder / f"{key}.npz"
        if path.exists():
            with suppress(InputError):  # a damaged record is made again
                return _read(path)
        checked = self._new[path] = check_run(run, self.options)
        return checked

    def save(self) -> None:
        """Not done while checking, as a refused command writes nothing."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with staged(self.folder, overwrite=True) as stage:
            for path, run in self._new.items():
                assert isinstance(run.frame, FileSpace)
                values = {f.name: getattr(run, f.name) for f in fields(run) if f.name != "frame"}
                header = np.frombuffer(json.dumps(values, default=str).encode(), dtype=np.uint8)
                np.savez(stage / path.name, allow_pickle=False, header=header, **run.frame.arrays())


def _read(path: Path) -> CheckedRun:
    with reading(path, _KIND):
        values = json.loads(np.asarray(StoredArray(path, _KIND, "header", (-1,))).tobytes())
        values |= {name: tuple(values[name]) for name in ("effects", "notes")}
        run = CheckedRun(**values, frame=read_space(path))
    for text in run.notes:
        note(text)
    return run
