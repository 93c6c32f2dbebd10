"""A run's fit on disk, from which any contrast follows without its series."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...errors import read_notes, stored_notes
from ...glm.estimates import PERFORMANCE_HEADER, DesignSummary
from ...glm.fit import RunFit, RunRecord
from ...glm.noise import RunNoise
from ...matrix.run_design import RunMatrix
from ...matrix.run_model import CandidateBasis
from ..spaces import FileSpace, restore_space
from ..text import StrPath, check_file
from .archives import StoredArray, read_header, reading, write_archive

FORMAT_VERSION = 1
_KIND = "record of a run's fit"


def space_parts(space: Any, prefix: str) -> dict[str, Any]:
    return {prefix + name: values for name, values in space.arrays().items()}


def stored_space(path: Path, kind: str, prefix: str) -> FileSpace:
    return restore_space(
        lambda name, *shape: np.asarray(StoredArray(path, kind, prefix + name, shape))
    )


def design_summary(entry: Mapping[str, Any], matrix: Any) -> DesignSummary:
    names, rows = list(map(str, entry["names"])), list(map(list, entry["performance"]))
    if matrix.shape[1:] != (len(names),) or any(len(r) != len(PERFORMANCE_HEADER) for r in rows):
        raise ValueError("design")
    return DesignSummary(str(entry["finding"]), names, matrix, int(entry["n_optimised"]), rows)


def record_parts(record: RunRecord, prefix: str = "") -> tuple[dict[str, Any], dict[str, Any]]:
    """A header, and arrays whose names start with ``prefix``."""
    fit, basis = record.fit, record.fit.basis
    header = {
        **{k: getattr(record, k) for k in ("name", "percent", "fingerprint", "methods")},
        **stored_notes(record.notes),
        **{key: getattr(fit, key) for key in ("effects", "shared", "nominal")},
        "candidates": basis.candidates,
        "design": {key: value for key, value in vars(record.summary).items() if key != "matrix"},
    }
    arrays = {
        **{key: getattr(fit.matrix, key) for key in ("matrix", "readout")},
        **{key: value for key, value in vars(basis).items() if key != "candidates"},
        **{key: getattr(fit, key) for key in ("frame", "design", "profile")},
        **{key: getattr(fit, key) for key in ("coefficients", "noise_variance")},
        **{f"noise_{key}": values for key, values in vars(fit.noise).items()},
    }
    named = {prefix + name: np.asarray(values) for name, values in arrays.items()}
    return header, named | space_parts(record.space, prefix)


def stored_record(path: Path, kind: str, header: Mapping[str, Any], prefix: str = "") -> RunRecord:
    """The inverse of `record_parts`, to be called within `archives.reading`."""

    def lazy(name: str, *shape: int) -> StoredArray:
        return StoredArray(path, kind, prefix + name, shape)

    def read(name: str, *shape: int) -> Any:
        return np.asarray(lazy(name, *shape))

    space, effects = stored_space(path, kind, prefix), tuple(map(str, header["effects"]))
    frame, mixing = read("frame", -1, -1), read("mixing", -1, -1)
    (n_scans, n_rows), (n_candidates, n_functions) = frame.shape, mixing.shape
    summary = design_summary(header["design"], read("matrix", n_scans, -1))
    shapes = {
        **dict.fromkeys(("members", "pulled"), (space.size,)),
        **dict.fromkeys(("sizes", "starts"), (-1,)),
        "levels": (-1, space.size),
        "errors": (-1, 3, -1, -1),
    }
    noise = {
        f.name: lazy(f"noise_{f.name}", *shapes.get(f.name, (-1, -1))) for f in fields(RunNoise)
    }
    fit = RunFit(
        effects=effects,
        shared=bool(header["shared"]),
        matrix=RunMatrix(summary.matrix, summary.names, read("readout", len(effects), -1), []),
        basis=CandidateBasis(
            read("columns", n_scans, len(effects), n_functions),
            mixing,
            read("prior", n_candidates),
            read("delays", n_candidates),
            read("trial_peaks", n_candidates),
            str(header["candidates"]),
        ),
        noise=RunNoise(**noise),
        nominal=tuple(map(float, header["nominal"])),
        frame=frame,
        design=read("design", n_rows, len(effects), n_functions),
        coefficients=lazy("coefficients", n_rows, space.size),
        noise_variance=lazy("noise_variance", space.size),
        profile=read("profile", -1),
    )
    return RunRecord(
        str(header["name"]),
        space,
        bool(header["percent"]),
        str(header["fingerprint"]),
        tuple(read_notes(header)),
        str(header["methods"]),
        summary,
        fit,
    )


def in_memory(record: RunRecord) -> RunRecord:
    """The record with all its arrays read, so that it no longer needs its file."""
    fit = record.fit
    noise = RunNoise(**{name: np.asarray(values) for name, values in vars(fit.noise).items()})
    coefficients, variance = np.asarray(fit.coefficients), np.asarray(fit.noise_variance)
    whole = replace(fit, noise=noise, coefficients=coefficients, noise_variance=variance)
    return replace(record, fit=whole)


def write_record(path: StrPath, record: RunRecord) -> Path:
    header, arrays = record_parts(record)
    header |= {"format": _KIND, "format_version": FORMAT_VERSION, "version": __version__}
    return write_archive(path, header, **arrays)


def read_record(path: StrPath) -> RunRecord:
    """Arrays by location are read, and their checksums verified, only when they are used."""
    file = check_file(path)
    with reading(file, _KIND):
        return stored_record(file, _KIND, read_header(file, _KIND, FORMAT_VERSION))
