"""Options of standard preprocessing, and of the raw study that tests it."""

from dataclasses import dataclass

from ..errors import InputError
from .base import Options, option

#: The BIDS label of the common space, which is that of nilearn's bundled template.
PREPROCESS_SPACE = "MNI152NLin2009aSym"

#: The most values of one run, before and after resampling (8 GB).
MAX_SERIES_VALUES = 2_000_000_000


@dataclass(frozen=True, kw_only=True)
class PreprocessOptions(Options):
    """How a raw run is preprocessed."""

    dummy_scans: int | None = option(
        None,
        "Volumes to drop from the start of each raw run. Default: those that are still too bright.",
        metavar="N",
        minimum=0,
    )
    ignore_slice_timing: bool = option(False, "Do not correct raw runs for slice timing.")
    output_voxel_size: float = option(
        3.0, "Voxel size of the common grid, in mm.", metavar="MM", minimum=1, maximum=10
    )
    preprocess_fwhm: float = option(
        0.0,
        "Width, in mm, of Gaussian smoothing stored in the preprocessed images. "
        "--smoothing-fwhm smooths as they are read instead, and can change without a new run.",
        metavar="MM",
        minimum=0,
        maximum=50,
    )


@dataclass(frozen=True, kw_only=True)
class RawStudyOptions(Options):
    """A simulated study of moving heads, in which A evokes more than B in one ball of brain."""

    subjects: int = option(8, "Number of subjects.", metavar="N", minimum=1, maximum=999)
    runs: int = option(1, "Runs a subject.", metavar="N", minimum=1, maximum=99)
    n_scans: int = option(80, "Stored volumes a run.", metavar="N", minimum=20, maximum=5000)
    tr: float = option(2.0, "Repetition time in seconds.", metavar="S", minimum=0.1, maximum=10)
    voxel_size: float = option(6.0, "Voxel size in mm.", metavar="MM", minimum=2, maximum=10)
    dummy_scans: int = option(
        3, "Leading volumes that are too bright.", metavar="N", minimum=0, maximum=5
    )
    effect: float = option(
        2.0, "A's peak less B's in the ball, in percent.", metavar="X", minimum=0, maximum=20
    )
    noise: float = option(
        1.0, "Noise, in percent of grey matter's signal.", metavar="X", minimum=0, maximum=20
    )
    motion: float = option(
        1.0, "Typical range of head motion, in mm and degrees.", metavar="X", minimum=0, maximum=10
    )
    warp: float = option(
        1.5,
        "Root-mean-square size, in mm, of each brain's non-affine departure from the template.",
        metavar="MM",
        minimum=0,
        maximum=5,
    )
    output_voxel_size: float = option(
        PreprocessOptions.output_voxel_size,
        "Voxel size of the true region's mask, in mm: that of the preprocessing to be judged.",
        metavar="MM",
        minimum=1,
        maximum=10,
    )
    seed: int = option(0, "Seed of the random numbers.", metavar="N", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_scans * self.tr < 40:
            raise InputError("A run must last 40 s or more: raise --n-scans or --tr.")
        if self.n_scans * (220 / self.voxel_size) ** 3 > MAX_SERIES_VALUES:
            raise InputError(
                f"--n-scans and --voxel-size give a run past {MAX_SERIES_VALUES:,} values."
            )
