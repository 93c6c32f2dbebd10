"""Time series in GIFTI and CIFTI."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError, note, note_on
from ....model.space import Space
from ....options.common import RunOptions
from ...bids.sidecars import MAX_TR, entities, read_metadata, run_timing
from ...images import reading_image
from ..base import Recording
from ..formats.cifti import BrainModel, CiftiFile, open_cifti
from ..formats.gifti import GiftiFile, open_hemispheres
from .anatomy import CORTEX, Anatomy, read_meshes
from .mesh import FSAVERAGE5_VERTICES, fsaverage5
from .space import Grayordinates, Surface, Vertices

_BATCH_VALUES = 250_000


def gifti_frame(files: dict[str, GiftiFile], surface: Sequence[Any]) -> Vertices:
    """The vertices of the hemispheres, less any known medial wall, with their meshes."""
    name = next(iter(files.values())).name
    template = entities(name).get("space", "")
    models = tuple(
        BrainModel(f"CORTEX_{side.upper()}", np.arange(file.n_vertices), file.n_vertices)
        for side, file in files.items()
    )
    bundled = {
        model.name: fsaverage5(CORTEX[model.name])
        for model in models
        if model.n_vertices == FSAVERAGE5_VERTICES and template in ("", "fsaverage5", "fsaverage")
    }
    if bundled and not surface and not template:
        note(f"Hemispheres of {FSAVERAGE5_VERTICES:,} vertices are taken to be fsaverage5.")
    meshes = read_meshes(surface, models, name) if surface else bundled
    anatomy = Anatomy(models, meshes, template=template)
    # The wall is fsaverage5's on a mesh of the user's too, if the name says that it is that.
    known = bundled if template else meshes
    cortex = anatomy.per_column(lambda m, _: known[m.name].cortex if m.name in known else True)
    return Vertices(cortex, anatomy)


def cifti_frame(file: CiftiFile, surface: Sequence[Any]) -> Grayordinates:
    """All the columns. The file holds no mesh, and no count of vertices tells which it is."""
    meshes = read_meshes(surface, file.models, file.name) if surface else {}
    template = entities(file.name).get("space", "")
    anatomy = Anatomy(file.models, meshes, file.shape, file.affine, template)
    return Grayordinates(np.ones(len(anatomy), dtype=bool), anatomy)


class SurfaceRecording(Recording):
    frame: Surface
    #: The TR that the file itself states, or 0.
    header_tr: float

    def __init__(self, name: str, n_scans: int) -> None:
        if n_scans < 2:
            raise InputError(f"{name} is not a time series: it holds a single map.")
        self.name, self.n_scans = name, n_scans
        self.path = Path(name) if Path(name).is_file() else None

    def timing(self, options: RunOptions, metadata: Any = None) -> tuple[float, float]:
        if metadata is None:
            metadata = read_metadata(self.path) if self.path else {}
        return run_timing(self.name, self.header_tr, metadata, options.tr, options.start_time)

    def check_meshes(self, options: RunOptions) -> None:
        anatomy = self.frame.anatomy
        if all(model.name in anatomy.meshes for model in anatomy.models if model.n_vertices):
            return
        way_out = "Give the midthickness meshes of their space, as --surface LEFT RIGHT."
        if options.smoothing_fwhm:
            raise InputError(f"--smoothing-fwhm needs a mesh for {self.name}. {way_out}")
        if not options.atlas:
            note(f"The surface data have no mesh, so each vertex is tested alone. {way_out}")

    def combined(
        self, data: NDArray[Any], space: Space, options: RunOptions
    ) -> tuple[NDArray[Any], Space]:
        return space.smooth(data, options.smoothing_fwhm or 0), space


class GiftiRecording(SurfaceRecording):
    """Both hemispheres of a run, left first."""

    def __init__(self, source: Any, name: str, options: RunOptions) -> None:
        self.files = open_hemispheres(source, name)
        first, *others = self.files.values()
        super().__init__(first.name, first.n_maps)
        for other in others:
            if other.n_maps != first.n_maps:
                raise InputError(
                    f"{first.name} has {first.n_maps} scans, but {other.name} has {other.n_maps}. "
                    "Give the two hemispheres of one run."
                )
        if not others:
            note_on(self.name, " comes without the other hemisphere, and is analysed alone.")
        self.header_tr = _time_step(first.metadata)
        self.frame = gifti_frame(self.files, options.surface)
        self.check_meshes(options)

    def read(self, space: Space | None, options: RunOptions) -> tuple[NDArray[Any], Space]:
        space = space or self.frame
        self.check_size(space)
        sides = zip(self.files.values(), self.frame.anatomy, strict=True)
        parts = [file.values().compress(space.inside[own], axis=1) for file, (_, own) in sides]
        return np.hstack(parts), space


def _time_step(metadata: dict[str, str]) -> float:
    """FreeSurfer states milliseconds, and other programs seconds."""
    with suppress(KeyError, ValueError):
        if math.isfinite(step := float(metadata["TimeStep"])):
            return step / 1000 if step >= MAX_TR else step
    return 0.0


class CiftiRecording(SurfaceRecording):
    def __init__(self, source: Any, name: str, options: RunOptions) -> None:
        self.file = file = open_cifti(source, name)
        if file.step is None:
            raise InputError(f"{file.name} is not a time series. Give a .dtseries.nii.")
        super().__init__(file.name, file.values.shape[0])
        self.header_tr = float(f"{file.step:.7g}")
        self.frame = cifti_frame(file, options.surface)
        self.check_meshes(options)

    def read(self, space: Space | None, options: RunOptions) -> tuple[NDArray[Any], Space]:
        space = space or self.frame
        self.check_size(space)
        series = np.empty((self.n_scans, space.size), dtype=np.float32)
        # A file holds each column's series together, so it is turned a few columns at a time.
        step, done = max(_BATCH_VALUES // self.n_scans, 1), 0
        with reading_image(self.name, "CIFTI file"):
            for first in range(0, len(space.inside), step):
                used = space.inside[first : first + step]
                block = self.file.values[:, first : first + step]
                own = slice(done, done := done + int(used.sum()))
                series[:, own] = block if used.all() else block[:, used]
        return series, space
