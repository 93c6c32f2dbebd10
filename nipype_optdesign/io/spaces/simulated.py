"""The files of simulated studies that are not plain volumes."""

from pathlib import Path

import nibabel as nib
import numpy as np

from ...model.arrays import FloatArray, IntArray
from ...simulate.optical import RATE, WAVELENGTHS, OpticalSimulation
from ..images import write_image
from ..tables import write_table
from ..text import write_json
from .formats.cifti import BrainModel, cifti_bytes
from .formats.gifti import gifti_image
from .formats.snirf import write_snirf
from .surfaces.anatomy import CORTEX, Anatomy
from .surfaces.mesh import Mesh, fsaverage5
from .surfaces.space import Grayordinates, Surface, Vertices
from .volume import Mask

#: Rough centres in the right hemisphere, and radii, in mm.
_NUCLEI = {"THALAMUS": ((12, -18, 6), (9, 15, 9)), "PUTAMEN": ((26, 2, 0), (6, 15, 10))}


def example_surface(cifti: bool) -> Surface:
    """fsaverage5: as GIFTI holds it, or without its medial wall and with four nuclei."""
    meshes = {name: fsaverage5(side) for name, side in CORTEX.items()}
    if not cifti:
        models = [BrainModel(name, np.arange(len(m)), len(m)) for name, m in meshes.items()]
        cortex = np.concatenate([mesh.cortex for mesh in meshes.values()])
        return Vertices(cortex, Anatomy(tuple(models), meshes))
    models = [BrainModel(name, np.flatnonzero(m.cortex), len(m)) for name, m in meshes.items()]
    shape, affine = (31, 21, 13), nib.affines.from_matvec(3 * np.eye(3), (-45, -39, -18))
    voxels = np.argwhere(np.ones(shape))
    places = nib.affines.apply_affine(affine, voxels)
    for name, (centre, radii) in _NUCLEI.items():
        for side, sign in (("LEFT", -1), ("RIGHT", 1)):
            within = np.linalg.norm((places * (sign, 1, 1) - centre) / radii, axis=1) <= 1
            models.append(BrainModel(f"{name}_{side}", voxels[within]))
    anatomy = Anatomy(tuple(models), meshes, shape, affine)
    return Grayordinates(np.ones(len(anatomy), dtype=bool), anatomy)


def unfolded_positions(space: Surface) -> FloatArray:
    """Places between which straight distances are about those along the cortex."""

    def place(model: BrainModel, mesh: Mesh | None) -> FloatArray:
        if mesh is None:
            return np.asarray(nib.affines.apply_affine(space.anatomy.affine, model.indices))
        return mesh.inflated[model.indices] + (200 if "RIGHT" in model.name else -200, 0, 0)

    return space.anatomy.per_column(place, 3)[space.inside]


def write_surface_run(stem: str, series: FloatArray, space: Surface, tr: float) -> Path:
    """Write a run as fMRIPrep would, and return its first file."""
    whole = space.spread(series.T.astype(np.float32))
    if isinstance(space, Grayordinates):
        path = Path(f"{stem}_space-fsaverage_den-10k_bold.dtseries.nii")
        path.write_bytes(cifti_bytes(whole, space.anatomy.xml, tr))
        return path
    paths = [Path(f"{stem}_hemi-{mark}_space-fsaverage5_bold.func.gii") for mark in "LR"]
    for path, (model, columns) in zip(paths, space.anatomy, strict=True):
        path.write_bytes(gifti_image(whole[columns], CORTEX[model.name], tr).to_bytes())
    return paths[0]


def write_mesh(path: Path, mesh: Mesh, side: str) -> Path:
    points = nib.gifti.GiftiDataArray(mesh.coordinates.astype(np.float32), "pointset")
    points.meta.update(AnatomicalStructurePrimary=f"Cortex{side.title()}")
    triangles = nib.gifti.GiftiDataArray(mesh.faces.astype(np.int32), "triangle")
    path.write_bytes(nib.GiftiImage(darrays=[points, triangles]).to_bytes())
    return path


def write_atlas(path: Path, grid: Mask, labels: IntArray) -> Path:
    """Write a label for each voxel, and the table that names the labels by where they lie."""
    places = nib.affines.apply_affine(grid.affine, np.argwhere(grid.inside))
    index = np.unique(labels)
    names = [f"{'Left' if places[labels == n, 0].mean() < 0 else 'Right'} {n}" for n in index]
    write_table(str(path).replace(".nii.gz", ".tsv"), {"index": index, "name": names})
    return write_image(path, grid.image(labels))


def write_nirs_run(stem: str, simulation: OpticalSimulation, subject: int) -> Path:
    """Write a run's light, and the sidecars that BIDS asks for."""
    path, pairs = Path(f"{stem}_nirs.snirf"), simulation.pairs
    probe = {"sourcePos3D": simulation.sources, "detectorPos3D": simulation.detectors}
    light, events = simulation.intensities(subject), simulation.events(subject)
    write_snirf(path, light, simulation.times, {"wavelengths": WAVELENGTHS, **probe}, pairs, events)
    rows = [(f"S{s + 1}", f"D{d + 1}", colour) for colour in WAVELENGTHS for s, d in pairs]
    sources, detectors, colours = zip(*rows, strict=True)
    channels = {
        "name": ["{}_{} {}".format(*row) for row in rows],
        "type": ["NIRSCWAMPLITUDE"] * len(rows),
        "source": sources,
        "detector": detectors,
        "wavelength_nominal": colours,
        "units": ["V"] * len(rows),
    }
    write_table(f"{stem}_channels.tsv", channels)
    counts = {
        "NIRSChannelCount": len(rows),
        "NIRSSourceOptodeCount": len(simulation.sources),
        "NIRSDetectorOptodeCount": len(simulation.detectors),
    }
    write_json(f"{stem}_nirs.json", {"TaskName": "sim", "SamplingFrequency": RATE, **counts})
    return path
