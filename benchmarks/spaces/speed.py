"""The App on 91,282 grayordinates and on as many voxels, and our smoothing beside Workbench's."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial import ConvexHull

from nipype_optdesign.io.images import write_image
from nipype_optdesign.io.spaces.formats.cifti import BrainModel, cifti_bytes, models_xml
from nipype_optdesign.io.spaces.simulated import example_surface, write_mesh
from nipype_optdesign.io.spaces.surfaces.anatomy import CORTEX
from nipype_optdesign.io.spaces.surfaces.mesh import Mesh
from nipype_optdesign.io.text import write_json
from nipype_optdesign.io.timing.events import write_events
from nipype_optdesign.model import regressors
from nipype_optdesign.simulate.designs import trial_design

SIZE, VERTICES, CORTICAL, SCANS = 91_282, 32_492, (29_696, 29_716), 200
AFFINE = np.diag([2.0, 2, 2, 1])
FORMS = {
    "cifti": "space-fsLR_den-91k_bold.dtseries.nii",
    "nii.gz": "space-MNI152NLin6Asym_desc-preproc_bold.nii.gz",
    "nii": "space-MNI152NLin6Asym_desc-preproc_bold.nii",
}


def sphere():
    """As many vertices as a hemisphere of fsLR, about as far apart."""
    height, turn = (
        np.linspace(-1, 1, VERTICES + 2)[1:-1],
        np.pi * (3 - 5**0.5) * np.arange(VERTICES),
    )
    points = np.c_[np.sqrt(1 - height**2)[:, None] * np.c_[np.cos(turn), np.sin(turn)], height]
    return Mesh(85 * points, ConvexHull(points).simplices)


def ball(count):
    voxels = np.argwhere(np.ones((57, 57, 57)))
    nearest = np.argsort(np.linalg.norm(voxels - 28, axis=1), kind="stable")[:count]
    return voxels[np.sort(nearest)]


def write_studies(folder, subjects):
    """The same numbers in each form. The voxels fill a ball on the smallest grid that holds it."""
    models = [
        BrainModel(name, np.arange(n), VERTICES) for name, n in zip(CORTEX, CORTICAL, strict=True)
    ]
    models.append(BrainModel("BRAIN_STEM", ball(SIZE - sum(CORTICAL))))
    xml, voxels, rng = (
        models_xml(models, (57, 57, 57), AFFINE),
        ball(SIZE),
        np.random.default_rng(0),
    )
    for subject in range(subjects):
        events = trial_design(2.0 * SCANS, 1, rng)
        series = 1000 + 10 * rng.standard_normal((SIZE, SCANS), dtype=np.float32)
        series[10_000:12_000] += 3 * regressors(events, 2.0 * np.arange(SCANS))[:, 0, 0]
        volumes = np.zeros((57, 57, 57, SCANS), dtype=np.float32, order="F")
        volumes[tuple(voxels.T)] = series
        image = nib.Nifti1Image(volumes, AFFINE)
        image.header.set_zooms((2, 2, 2, 2))
        for form, ending in FORMS.items():
            stem = folder / form / f"sub-{subject:02d}/func/sub-{subject:02d}_task-a"
            stem.parent.mkdir(parents=True)
            write_events(f"{stem}_events.tsv", events)
            path = stem.with_name(f"{stem.name}_{ending}")
            if form == "cifti":
                path.write_bytes(cifti_bytes(series, xml, 2.0))
            else:
                write_image(path, image)
    for form in FORMS:
        write_json(
            folder / form / "dataset_description.json", {"Name": form, "BIDSVersion": "1.10.0"}
        )
        write_json(folder / form / "task-a_bold.json", {"RepetitionTime": 2.0})
    for side in CORTEX.values():
        write_mesh(folder / f"{side}.surf.gii", sphere(), side)


def speed(folder, subjects, forms):
    if not (folder / "left.surf.gii").exists():
        write_studies(folder, subjects)
    meshes = ["--surface", *(folder / f"{side}.surf.gii" for side in CORTEX.values())]
    app, times = Path(sys.executable).with_name("optdesign-bids"), {form: [] for form in forms}
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiles what it installs
    for form in forms * 5:  # in turns, since a machine's speed drifts
        command = [app, folder / form, folder / "out", "group", "--compare", "A", "B"]
        shutil.rmtree(folder / "out", ignore_errors=True)
        start = time.perf_counter()
        subprocess.run([*command, *meshes * (form == "cifti")], check=True, capture_output=True)
        times[form].append(time.perf_counter() - start)
    for form, own in times.items():
        print(f"| {form} | {np.median(own):.1f} s | {min(own):.1f} to {max(own):.1f} |")


def workbench(folder, program):
    space = example_surface(cifti=True)
    values = np.random.default_rng(0).standard_normal(space.size)
    (source,), (target,) = space.write_map(folder / "noise", values), space.files(folder / "smooth")
    meshes = []
    for name, side in CORTEX.items():
        path = write_mesh(folder / f"{side}.surf.gii", space.anatomy.meshes[name], side)
        meshes += [f"-{side}-surface", path]
    for width in ("5", "8", "12"):
        arguments = ["-cifti-smoothing", source, width, width, "COLUMN", target, "-fwhm", *meshes]
        subprocess.run([program, *arguments], check=True)
        ours, theirs = space.smooth(values, float(width)), space.read_map(target)[0]
        r, ratio = np.corrcoef(ours, theirs)[0, 1], ours.std() / theirs.std()
        print(f"| {width} mm | {r:.4f} | {ratio:.3f} |")
