"""Writing a simulated study of parcels, surfaces or fNIRS."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import nibabel as nib
import numpy as np

from ...errors import InputError, listing, quoted
from ...io.bids.simulated import TRUTH, SimulatedFolder
from ...io.images import write_image
from ...io.spaces import FileSpace, Mask, open_recording
from ...io.spaces import simulated as files
from ...io.spaces.surfaces.anatomy import CORTEX
from ...io.text import StrPath, write_json
from ...io.timing.events import write_events
from ...model.arrays import BoolArray
from ...options.calls import public_call
from ...options.common import RunOptions
from ...options.simulate import SimulateOptions
from ...results import Result
from ...simulate import BrainSimulation
from ...simulate.optical import OpticalSimulation

KINDS = ("parcels", "gifti", "cifti", "nirs")

_README = """A simulated study, made by simulate_space_study.

The responses to conditions A and B differ where derivatives/truth/*desc-truth_mask says.
"""
_N_SCANS, _N_PARCELS = 150, 60


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedSpaceStudy(Result):
    """A study on disk, with a run for each subject. Its conditions are A and B."""

    bids_dir: Path
    bold_files: list[Path]
    events_files: list[Path]
    #: What an analysis needs besides: ``atlas`` or ``surface``.
    options: dict[str, Any]
    space: FileSpace
    #: Over the locations of ``space``: where the conditions clearly differ, and where not at all.
    truth: BoolArray
    far: BoolArray

    def _facts(self) -> dict[str, Any]:
        differing = f"{self.truth.sum():,} of {self.space.size:,} {self.space.noun}"
        return {"folder": self.bids_dir, "subjects": len(self.bold_files), "differing": differing}


@public_call()
def simulate_space_study(
    output_dir: StrPath,
    kind: Literal["parcels", "gifti", "cifti", "nirs"],
    *,
    subjects: int = 12,
    effect: float = 1.0,
    seed: int = 0,
) -> SimulatedSpaceStudy:
    """Write a BIDS study of parcels, surfaces or fNIRS in which two conditions differ.

    Parameters
    ----------
    output_dir
        A folder that holds no study yet.
    kind
        Volumes with an atlas; GIFTI on fsaverage5; CIFTI with its meshes; or SNIRF of raw light.
    subjects, effect, seed
        ``effect`` multiplies the difference, which at 1 doubles the response; 0 gives none.

    Returns
    -------
    SimulatedSpaceStudy

    Examples
    --------
    >>> simulate_space_study("study", "parcels", subjects=1).space.size
    60
    """
    if kind not in KINDS:
        raise InputError(f"kind must be one of {listing(KINDS)}, not {quoted(kind)}.")
    SimulateOptions.create(subjects=subjects, effect=effect, seed=seed)
    folder = SimulatedFolder(Path(output_dir).absolute(), "sim", subjects, 1)
    about = {"kind": kind, "subjects": subjects, "effect": effect, "seed": seed}
    with folder.writing(_README, about, False) as stage:
        stems = [stage / stem for stem in folder.stems.values()]
        if kind == "nirs":
            stems = [stem.parents[1] / "nirs" / stem.name for stem in stems]
            simulation: Any = OpticalSimulation(effect, seed=seed)
        else:
            simulation = _brain(kind, subjects, effect, seed)
        events = [Path(f"{stem}_events.tsv") for stem in stems]
        for subject, path in enumerate(events):
            path.parent.mkdir(exist_ok=True)
            write_events(path, simulation.events(subject))
        write = {"nirs": _write_nirs, "parcels": _write_parcels}.get(kind, _write_surfaces)
        runs, options = write(stage, stems, simulation)
        space: Any = open_recording(runs[0], "The run", RunOptions(**options)).frame
        truth, far = _truth(simulation, space)
        space.write_map(stage / TRUTH / "desc-truth_mask", truth)

    def moved(paths: Any) -> Any:
        if isinstance(paths, Path):
            return folder.path / paths.relative_to(stage)
        return [moved(path) for path in paths]

    options = {name: moved(value) for name, value in options.items()}
    return SimulatedSpaceStudy(folder.path, moved(runs), moved(events), options, space, truth, far)


def _brain(kind: str, subjects: int, effect: float, seed: int) -> BrainSimulation:
    common: dict[str, Any] = {"subjects": subjects, "seed": seed, "n_scans": _N_SCANS}
    variant: Any = "height" if effect else "null"
    options = SimulateOptions(layout="brain", variant=variant, voxel_size=6, **common)
    # The variant's difference is a third of the response.
    effects = np.full(subjects, 3 * effect)
    if kind == "parcels":
        return BrainSimulation(options, effects=effects, blob_widths=(25, 20, 30))
    space = files.example_surface(kind == "cifti")
    positions = files.unfolded_positions(space)
    return BrainSimulation(options, space=space, positions=positions, effects=effects)


def _truth(simulation: Any, space: Any) -> tuple[BoolArray, BoolArray]:
    if isinstance(simulation, OpticalSimulation):
        truth = np.tile(simulation.truth, len(space.parts))
        return truth, ~truth
    truth, far = simulation.truth, simulation.far
    if not space.listed:
        return truth[space.inside], far[space.inside]
    shares = [np.bincount(space.member, x[space.base.inside]) / space.counts for x in (truth, far)]
    return shares[0] > 0.1, shares[1] == 1


def _write_nirs(
    stage: Path, stems: list[Path], simulation: Any
) -> tuple[list[Path], dict[str, Any]]:
    return [files.write_nirs_run(str(stem), simulation, n) for n, stem in enumerate(stems)], {}


def _write_parcels(
    stage: Path, stems: list[Path], simulation: Any
) -> tuple[list[Path], dict[str, Any]]:
    tr, grid = simulation.options.tr, Mask(simulation.space.inside, simulation.space.affine)
    write_json(
        stage / "task-sim_bold.json",
        {"TaskName": "sim", "RepetitionTime": tr, "Preprocessed": True},
    )
    runs = []
    for subject, stem in enumerate(stems):
        image = nib.Nifti1Image(grid.spread(simulation.series(subject).T.astype("i2")), grid.affine)
        image.header.set_xyzt_units("mm", "sec")
        image.header.set_zooms((*grid.voxel_sizes, tr))
        runs.append(write_image(f"{stem}_bold.nii.gz", image))
    # Each parcel is what lies nearest to one point, and the blobs' centres are among the points.
    places, blobs = simulation.positions, simulation.blobs
    distances = [np.linalg.norm(places - c, axis=1) for c in blobs.centres[: blobs.n_differing]]
    while len(distances) < _N_PARCELS:
        furthest = places[np.min(distances, axis=0).argmax()]
        distances.append(np.linalg.norm(places - furthest, axis=1))
    labels = 10 * (1 + np.argmin(distances, axis=0))
    return runs, {"atlas": files.write_atlas(stage / TRUTH / "atlas-sim_dseg.nii.gz", grid, labels)}


def _write_surfaces(
    stage: Path, stems: list[Path], simulation: Any
) -> tuple[list[Path], dict[str, Any]]:
    tr, space = simulation.options.tr, simulation.space
    write_json(stage / "task-sim_bold.json", {"TaskName": "sim", "RepetitionTime": tr})
    runs = [
        files.write_surface_run(str(stem), simulation.series(subject), space, tr)
        for subject, stem in enumerate(stems)
    ]
    if space.noun == "vertices":
        return runs, {}
    name = "hemi-{}_den-10k_midthickness.surf.gii"
    meshes = [
        files.write_mesh(
            stage / TRUTH / name.format(side[0].upper()), space.anatomy.meshes[key], side
        )
        for key, side in CORTEX.items()
    ]
    return runs, {"surface": meshes}
