"""A BIDS derivatives folder, into which several jobs may write at once."""

import hashlib
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from ... import __version__
from ...errors import InputError, note
from ..atomic import STAGING_PREFIX, check_output, staged
from ..names import run_stem, safe_name
from ..results.provenance import PROVENANCE, differences, read_provenance
from ..text import StrPath, check_version, read_json, read_text, write_json
from .discovery import StudyRun
from .sidecars import entities

_NAME = "nipype_optdesign"
#: The page that links the group's reports.
INDEX = "index.html"

#: For each result, the checksums of the files that we wrote: those, and no others, are ours.
_LEDGERS = ".optdesign"
_LEDGER_VERSION = 1
#: Where a group result goes when another analysis takes its name.
_REPLACED = ".replaced"

#: Statistical maps and reports are a convention that BIDS has not adopted.
_IGNORED = (
    *("*.html", "*_statmap.*", "*_design.*", "*_contrasts.*", "*_provenance.json", "group"),
    *("*_contrast-*", "*_desc-analysed_mask.*", "*_parcels.tsv", "*_channels.tsv"),
)


def file_digest(path: StrPath) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _shared(runs: Sequence[StudyRun], **fields: str) -> list[str]:
    """``key-value`` for each field that all the runs have in common."""
    values = {key: {getattr(run, name) for run in runs} for key, name in fields.items()}
    return [f"{k}-{min(v)}" for k, v in values.items() if len(v) == 1 and None not in v]


def _folder(runs: Sequence[StudyRun]) -> str:
    return "/".join([*_shared(runs, sub="subject", ses="session"), runs[0].datatype])


@dataclass(frozen=True)
class Naming:
    """Where an analysis puts its files, and how their names start."""

    atlas: Path | None = None
    label: str | None = None

    @property
    def analysis(self) -> list[str]:
        return [f"analysis-{self.label}"] if self.label else []

    def titled(self, title: str) -> str:
        return f"{title}, analysis {self.label}" if self.label else title

    def run(self, run: StudyRun) -> str:
        stem = run_stem(run.bold_file).removesuffix("_desc-preproc")
        start = (
            f"{_folder([run])}/{stem}"
            if run.uri
            else f"{Naming().subject([run])}_{safe_name(stem)}"
        )
        return "_".join([start, *self._own()])

    def subject(self, runs: Sequence[StudyRun]) -> str:
        """For the result of one subject's runs of one task."""
        return f"{_folder(runs)}/{'_'.join([f'sub-{runs[0].subject}', *self._where(runs)])}"

    def group(self, runs: Sequence[StudyRun], model: str | None, contrast: str, term: str) -> str:
        """For the group's test of a contrast, and of a term of its model."""
        labels = {"model": model, "contrast": contrast, "term": term}
        names = [f"{key}-{label}" for key, label in labels.items() if label]
        return f"group/{'_'.join([*self._where(runs), *names])}"

    def _own(self) -> list[str]:
        if not (path := self.atlas):
            return self.analysis
        label = entities(path).get("atlas") or path.name.partition(".")[0]
        return [f"atlas-{re.sub('[^A-Za-z0-9]', '', label)[:40] or 'x'}", *self.analysis]

    def _where(self, runs: Sequence[StudyRun]) -> list[str]:
        return _shared(runs, ses="session", task="task", space="space", den="density") + self._own()


def report_name(prefix: str) -> str:
    """A result's report lies at the top of the derivatives."""
    return ("group_" if prefix.startswith("group/") else "") + Path(prefix).name + ".html"


def group_results(output_dir: Path) -> dict[str, dict[str, Any]]:
    """The provenance of each whole group result, by the name of its report."""
    found = {}
    for path in sorted(output_dir.glob(f"group/*_{PROVENANCE}")):
        report = report_name(f"group/{path.name.removesuffix(f'_{PROVENANCE}')}")
        if (output_dir / report).is_file():
            with suppress(InputError):
                found[report] = read_provenance(path)
    return found


def check_derivatives(output_dir: Path, bids_dir: Path, work_dir: Path) -> None:
    """Refuse folders in which our files would alter someone's data set."""
    source = bids_dir.resolve()
    for folder in (output_dir, work_dir):
        check_output(folder, overwrite=True)
        inside = folder.resolve()
        if inside.is_relative_to(source) and source / "derivatives" not in inside.parents:
            raise InputError(
                f"{folder} would alter the input data set. "
                f"Write to {bids_dir / 'derivatives' / 'optdesign'}, or outside it."
            )
    description = output_dir / "dataset_description.json"
    if description.exists() and read_json(description).get("PipelineName") != _NAME:
        raise InputError(f"{output_dir} holds another data set. Choose a folder of its own.")


def describe_derivatives(output_dir: Path, sources: Mapping[str, Path]) -> None:
    """Write dataset_description.json and .bidsignore. Earlier ones only gain links and patterns."""
    links = {name: path.resolve().as_uri() for name, path in sources.items()}
    description = {
        "Name": "nipype_optdesign results",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "PipelineName": _NAME,
        "GeneratedBy": [{"Name": _NAME, "Version": __version__}],
        "SourceDatasets": [{"URL": link} for link in links.values()],
        "DatasetLinks": links,
    }
    path = output_dir / "dataset_description.json"
    earlier = read_json(path) if path.exists() else {}
    description |= earlier | {"DatasetLinks": links | earlier.get("DatasetLinks", {})}
    ignore = output_dir / ".bidsignore"
    ignored = read_text(ignore, 1_000_000).splitlines() if ignore.exists() else []
    # Another job may write the same content in the same moment.
    with staged(output_dir, overwrite=True) as stage:
        if description != earlier:
            write_json(stage / path.name, description)
        if missing := [pattern for pattern in _IGNORED if pattern not in ignored]:
            (stage / ignore.name).write_text("\n".join([*ignored, *missing, ""]), encoding="utf-8")


def _read_ledger(path: Path) -> dict[str, list[str]]:
    if not path.exists():
        return {}
    ledger = read_json(path)
    check_version(ledger.get("format_version"), _LEDGER_VERSION, path)
    return ledger["files"]


def _write_ledger(path: Path, files: dict[str, list[str]]) -> None:
    with staged(path.parent, overwrite=True) as stage:
        write_json(stage / path.name, {"format_version": _LEDGER_VERSION, "files": files})


def _what_changed(output_dir: Path, files: Mapping[str, StrPath], maps_differ: bool) -> str:
    """How the result that has these names differs from the new one, by their provenance."""
    names = [n for n in files if n.endswith(PROVENANCE) and (output_dir / n).is_file()]
    if not names:
        return ""
    try:
        old = read_provenance(output_dir / names[0])
    except InputError:
        return "unknown settings"
    changes = differences(old, read_provenance(files[names[0]]))
    return " and ".join(changes) or "files or software that have changed since" * maps_differ


def _of_others(ledger_path: Path) -> dict[str, set[str]]:
    """What the other group results wrote: two may hold the same second-level test."""
    files: dict[str, set[str]] = {}
    for path in ledger_path.parent.glob("group_*.json"):
        if path != ledger_path:
            for name, digests in _read_ledger(path).items():
                files.setdefault(name, set()).update(digests)
    return files


def _set_aside(output_dir: Path, result: str, names: set[str]) -> Path:
    folders = (output_dir / _REPLACED / f"{result}_{number}" for number in count(1))
    folder = next(folder for folder in folders if not folder.exists())
    folder.parent.mkdir(exist_ok=True)
    with staged(folder) as stage:
        for name in names:
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(output_dir / name, stage / name)
    return folder


def publish(
    output_dir: Path,
    result: str,
    files: Mapping[str, StrPath],
    *,
    overwrite: bool = False,
    prune: bool = False,
) -> list[Path]:
    """Copy one result's ``files`` (by relative name) into place.

    A rerun replaces what an earlier run wrote for ``result``, and with ``prune`` removes the rest
    of it, after keeping a copy if it was another analysis. A file that someone else made or changed
    needs ``overwrite``. The report goes first and comes last, so a result with a report is whole.
    """
    ledger_path = output_dir / _LEDGERS / f"{result}.json"
    others = _of_others(ledger_path) if prune else {}
    # What this result no longer holds stays, if it is another's too.
    ledger = {n: d for n, d in _read_ledger(ledger_path).items() if n in files or n not in others}
    new = {name: file_digest(source) for name, source in files.items()}
    present = {
        name: file_digest(output_dir / name)
        for name in {*new, *(ledger if prune else ())}
        if (output_dir / name).is_file()
    }
    if present == new and all(digest in ledger.get(name, ()) for name, digest in new.items()):
        return [output_dir / name for name in files]
    ours = {
        name
        for name, digest in present.items()
        if digest in (*ledger.get(name, ()), *others.get(name, ()), new.get(name))
    }
    if (foreign := sorted((present.keys() - ours) & new.keys())) and not overwrite:
        raise InputError(
            f"{output_dir / foreign[0]} was made or changed by someone else. "
            "Move it, or give --overwrite to replace it."
        )
    maps_differ = any(present[n] != new.get(n) for n in present if "_statmap." in n)
    if prune and (change := _what_changed(output_dir, files, maps_differ)):
        where = "is replaced" if overwrite else f"is now in {_set_aside(output_dir, result, ours)}"
        note(f"The earlier {result}, made with {change}, {where}.")
    for name, digest in new.items():
        ledger[name] = sorted({digest, *([present[name]] if name in ours else [])})
    _write_ledger(ledger_path, ledger)

    stage = output_dir / _LEDGERS / f"{STAGING_PREFIX}{result}"
    shutil.rmtree(stage, ignore_errors=True)  # left by a run that was killed
    with staged(output_dir, overwrite=True, stage=stage):
        for name, source in files.items():
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, stage / name)
        earlier = ours | (present.keys() & new.keys())
        for name in sorted(earlier, key=lambda name: not name.endswith(".html")):
            os.unlink(output_dir / name)
    return [output_dir / name for name in files]
