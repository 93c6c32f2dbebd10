"""A preprocessed run, in its files or in memory."""

import glob
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import nibabel as nib
from isal import igzip

from ...errors import InputError, quoted
from ...io.atomic import staged
from ...io.results.quality import Quality
from ...io.text import StrPath
from ...options.calls import as_keywords
from ...options.preprocess import PREPROCESS_SPACE
from ...results import Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: Each field that is a file, and how its name ends.
NAMES = {
    "bold_file": f"space-{PREPROCESS_SPACE}_desc-preproc_bold.nii.gz",
    "bold_sidecar": f"space-{PREPROCESS_SPACE}_desc-preproc_bold.json",
    "mask_file": f"space-{PREPROCESS_SPACE}_desc-brain_mask.nii.gz",
    "confounds_file": "desc-confounds_timeseries.tsv",
    "confounds_sidecar": "desc-confounds_timeseries.json",
    "qc_file": "desc-preproc_qc.json",
    "report_file": "desc-preproc_report.html",
}


def file_patterns(stem: str) -> list[str]:
    """All that an earlier result for this run may have left."""
    return [glob.escape(f"{stem}_{name}") for name in NAMES.values()]


@dataclass(frozen=True, repr=False)
class PreprocessedRun(Result):
    """A run in the common space. Its files are None until it is saved."""

    bold_file: Path | None
    bold_sidecar: Path | None
    mask_file: Path | None
    confounds_file: Path | None
    confounds_sidecar: Path | None
    qc_file: Path | None
    report_file: Path | None
    #: The first volume's time on the events' clock, in seconds.
    start_time: float
    #: How the files' names start.
    stem: str = field(default="run", kw_only=True)
    quality: Quality | None = field(default=None, kw_only=True, compare=False)
    #: The content of the files of a run that is not saved, by field.
    held: Mapping[str, bytes] = field(default_factory=dict, kw_only=True, compare=False)

    def _content(self, key: str) -> bytes:
        return self.held[key] if self.held else getattr(self, key).read_bytes()

    @property
    def finding(self) -> str:
        """The head's motion and the fit to the template, in two sentences."""
        from ...reports.preprocess import finding

        return finding(self.quality) if self.quality else ""

    @property
    def notes(self) -> list[str]:
        return list(self.quality.notes) if self.quality else []

    @property
    def confounds(self) -> "pd.DataFrame":
        """A row a volume, under fMRIPrep's column names."""
        import pandas as pd

        return pd.read_table(io.BytesIO(self._content("confounds_file")))

    def image(self, name: Literal["bold", "mask"] = "bold") -> nib.Nifti1Image:
        """The series, which carries its timing to our other calls, or the brain mask."""
        if name not in ("bold", "mask"):
            raise InputError(f"The images are 'bold' and 'mask', not {quoted(name)}.")
        image = nib.Nifti1Image.from_bytes(igzip.decompress(self._content(f"{name}_file")))
        if name == "bold":
            image.extra["metadata"] = json.loads(self._content("bold_sidecar"))
        return image

    def plot(self) -> "Figure":
        """Draw the head's motion, and the registration to the template."""
        from matplotlib.figure import Figure

        from ...reports.preprocess import draw_motion, draw_registration

        figure = Figure((8, 11), layout="constrained")
        parts: Any = figure.subfigures(2)
        assert self.quality
        draw_motion(parts[0], self.quality)
        draw_registration(parts[1], self.quality)
        return figure

    def save(self, output_dir: StrPath, overwrite: bool = False) -> Self:
        """Write the files, and return the run with their paths."""
        keys = [key for key in NAMES if key in self.held or getattr(self, key)]
        names = {key: f"{self.stem}_{NAMES[key]}" for key in keys}
        with as_keywords(), staged(output_dir, overwrite, file_patterns(self.stem)) as stage:
            for key, name in names.items():
                (stage / name).write_bytes(self._content(key))
        paths: dict[str, Any] = {key: Path(output_dir, names[key]).absolute() for key in keys}
        return replace(self, **paths, held={})

    def _facts(self) -> dict[str, Any]:
        return {
            "start time": f"{self.start_time:g} s",
            "dummy scans dropped": self.quality and self.quality.dummy_scans,
            "saved in": self.bold_file and self.bold_file.parent,
        }
