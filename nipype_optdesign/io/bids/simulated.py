"""The BIDS folder of a simulated study."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ... import __version__
from ...errors import InputError
from ..atomic import staged
from ..tables import write_table
from ..text import write_json

TRUTH = Path("derivatives", "truth")
_SETTINGS = TRUTH / "simulation.json"
_EARLIER = ("sub-*/func/sub-*_task-*_run-*", "task-*.json", f"{TRUTH.as_posix()}/*_mask.nii.gz")


@dataclass(frozen=True)
class SimulatedFolder:
    """The names of a study's runs, and all its files that are not the runs' own."""

    path: Path
    task: str
    n_subjects: int
    n_runs: int

    def label(self, subject: int) -> str:
        return f"{subject + 1:0{max(2, len(str(self.n_subjects)))}d}"

    @cached_property
    def stems(self) -> dict[tuple[int, int], str]:
        """How each run's files start, by the indices of its subject and of itself."""
        name = "sub-{0}/func/sub-{0}_task-{1}_run-{2:02d}"
        return {
            (subject, run): name.format(self.label(subject), self.task, run + 1)
            for subject in range(self.n_subjects)
            for run in range(self.n_runs)
        }

    def listing(self) -> dict[str, Any]:
        """The folder, and the images, events and subject of each run."""
        return {
            "bids_dir": self.path,
            "bold_files": [self.path / f"{stem}_bold.nii.gz" for stem in self.stems.values()],
            "events_files": [self.path / f"{stem}_events.tsv" for stem in self.stems.values()],
            "subjects": [self.label(subject) for subject, _ in self.stems],
        }

    @contextmanager
    def writing(
        self,
        readme: str,
        settings: dict[str, Any],
        overwrite: bool,
        traits: dict[str, Any] | None = None,
    ) -> Iterator[Path]:
        """Yield a described study with empty folders, which then takes this one's place."""
        # Overwriting removes every subject, which must never happen to a real study.
        if any(self.path.glob("sub-*/*")) and not (self.path / _SETTINGS).exists():
            raise InputError(
                f"{self.path} holds another study, which was not simulated. Choose another folder."
            )
        with staged(self.path, overwrite, _EARLIER) as stage:
            for folder in (TRUTH, *(Path(stem).parent for stem in self.stems.values())):
                (stage / folder).mkdir(parents=True, exist_ok=True)
            maker = {"Name": "nipype_optdesign", "Version": __version__}
            for folder, name, kind in (
                (stage, "Simulated study", "raw"),
                (stage / TRUTH, "Truth of a simulated study", "derivative"),
            ):
                about = {"Name": name, "DatasetType": kind, "BIDSVersion": "1.10.0"}
                write_json(folder / "dataset_description.json", {**about, "GeneratedBy": [maker]})
            write_json(stage / _SETTINGS, settings)
            ending = f"The settings are in {_SETTINGS.as_posix()}. No person was scanned.\n"
            (stage / "README").write_text(readme + ending, encoding="utf-8")
            subjects = [f"sub-{self.label(subject)}" for subject in range(self.n_subjects)]
            write_table(stage / "participants.tsv", {"participant_id": subjects, **(traits or {})})
            yield stage
        for left in (*self.path.glob("sub-*/func/"), *self.path.glob("sub-*/")):
            if not any(left.iterdir()):
                left.rmdir()
