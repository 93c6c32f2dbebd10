"""The whole chain on a simulated study."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..api.lrmglm import load_comparison
from ..api.sequences import generate
from ..api.simulate.volumes import simulate_study
from ..io.atomic import check_output, staged
from ..io.spaces.volume import read_mask
from ..io.text import StrPath
from ..options.calls import public_call
from ..options.study import DemoOptions
from ..progress import Progress
from ..reports.study import demo_page
from ..results import Result
from .app import run_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONDITIONS = ("faces", "houses")
_TR = 2.0


@dataclass(frozen=True, repr=False)
class DemoResult(Result):
    """How many voxels of the true blobs' cores were found, and how many far from any blob."""

    n_true: int
    n_found: int
    n_false: int
    finding: str
    report: Path
    #: The group's result.
    comparison: Any = None

    def plot(self) -> "Figure":
        """The group's map, and the responses in its largest clusters."""
        return self.comparison.plot()

    def _facts(self) -> dict[str, Any]:
        return {"report": self.report}


@public_call(DemoOptions)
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
        gap=(2.0, 10.0),
        max_repeats=3,
        counterbalance=2,
        drift="cosine:128",
        # Aimed at the difference alone, a design leaves too little rest to show each response.
        contrast=[" - ".join(_CONDITIONS), *_CONDITIONS],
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
        layout="brain",
        voxel_size=4,
        task="demo",
        **common,
    )
    del common["seed"]
    # One subject rarely shows the difference, but does show a response.
    common.update(compare=study.compare, contrast=_CONDITIONS[0], nprocs=settings.nprocs)
    results = folder / "results"
    subjects = run_study(study.bids_dir, results, "participant", **common)
    group = run_study(study.bids_dir, results, "group", seed=settings.seed, **common)

    result = load_comparison(f"{group.prefixes[0]}_model.json")
    truth, far = (read_mask(path).inside for path in (study.truth_mask, study.far_mask))
    selected = result.space.spread(result.comparison.selected)
    found, false = int(selected[truth].sum()), int(selected[far].sum())
    finding = (
        f"Found {found:,} of the {truth.sum():,} voxels where the conditions differ most "
        f"({found / truth.sum():.0%}), and {false:,} of the {far.sum():,} where they do not differ."
    )
    reports = {
        "What to show, and when: the optimised sequence": folder / "design" / "report.html",
        "Which design matrix: the first subject's model and maps": subjects.reports[0],
        "Where the conditions differ: the group's maps": group.reports[0],
    }
    links = {text: path.relative_to(folder).as_posix() for text, path in reports.items()}
    page = demo_page(finding, links, result, truth[result.space.inside])
    with staged(folder, overwrite) as stage:
        page.write(stage / "report.html")
    return DemoResult(int(truth.sum()), found, false, finding, folder / "report.html", result)
