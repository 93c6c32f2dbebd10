"""The whole chain on a simulated study."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..api.sequences import generate
from ..api.simulate import simulate_study
from ..io.atomic import check_output, staged
from ..io.images import read_volume
from ..io.spaces.volume import read_mask
from ..io.text import StrPath
from ..options.study import DemoOptions
from ..progress import Progress
from ..reports.study import demo_page
from .app import run_study

_CONDITIONS = ("faces", "houses")
_TR = 2.0


@dataclass(frozen=True)
class DemoResult:
    """How many of the true region's voxels were found, and how many outside it."""

    n_true: int
    n_found: int
    n_false: int
    finding: str
    report: Path


def demo(
    output_dir: StrPath,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> DemoResult:
    """Design an experiment, simulate a study of it, and analyse that at both levels.

    Returns
    -------
    DemoResult

    Examples
    --------
    >>> demo("out", subjects=6, nprocs=1).n_true > 0
    True
    """
    settings = DemoOptions.create(**options)
    folder = Path(output_dir).absolute()
    check_output(folder, overwrite, ["design", "bids", "results", "report.html"])
    common: dict[str, Any] = {"overwrite": overwrite, "progress": progress, "seed": settings.seed}
    design = generate(
        conditions=_CONDITIONS,
        counts=30,
        duration=1.0,
        gap=(2.0, 8.0),
        max_repeats=3,
        contrast=" - ".join(_CONDITIONS),
        tr=_TR,
        task="demo",
        draft=True,  # on a first run, compiling the full search would take longer than all else
        output_dir=folder / "design",
        **common,
    )
    study = simulate_study(
        folder / "bids",
        events=design.events_files,
        n_scans=design.n_scans,
        tr=_TR,
        subjects=settings.subjects,
        noise_sd=50,
        noise_correlation=0.5,
        task="demo",
        **common,
    )
    common.update(compare=study.compare, nprocs=settings.nprocs)
    subjects = run_study(study.bids_dir, folder / "results", "participant", **common)
    group = run_study(study.bids_dir, folder / "results", "group", **common)

    truth = read_mask(study.truth_mask)
    selected = read_volume(f"{group.prefixes[0]}_desc-selected_mask.nii.gz")[0] != 0
    found, false = int((selected & truth.array).sum()), int((selected & ~truth.array).sum())
    finding = (
        f"Found {found:,} of the {truth.n_voxels:,} voxels where the conditions truly differ "
        f"({found / truth.n_voxels:.0%}), and {false:,} of the {np.sum(~truth.array):,} others."
    )
    reports = {
        "What to show, and when: the optimised sequence": folder / "design" / "report.html",
        "Which design matrix: the first subject's model and maps": subjects.reports[0],
        "Where the conditions differ: the group's maps": group.reports[0],
    }
    links = {text: path.relative_to(folder).as_posix() for text, path in reports.items()}
    with staged(folder, overwrite) as stage:
        demo_page(finding, links, truth, selected, group.reports[0]).write(stage / "report.html")
    return DemoResult(truth.n_voxels, found, false, finding, folder / "report.html")
