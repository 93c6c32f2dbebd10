"""FSL's VEST text matrices: `design.mat`, `design.con` and `design.fts`."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...model.arrays import FloatArray
from ..text import StrPath, read_text

_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
# FEAT's default: the effect must reach this z, in noise of this many percent.
REQUIRED_Z, NOISE_PERCENT = 5.3, 0.66


@dataclass(frozen=True, eq=False)
class Vest:
    """The matrix of a VEST file, and its header fields without their slashes."""

    matrix: FloatArray
    header: dict[str, str]

    @property
    def contrast_names(self) -> list[str]:
        """A name for each row of a `.con` file; its number where the file gives none."""
        numbers = range(1, len(self.matrix) + 1)
        return [self.header.get(f"ContrastName{n}", "").strip('"') or str(n) for n in numbers]


def _row(line: str, place: str) -> list[float]:
    cells = line.split()
    for cell in cells:
        if not (_NUMBER.fullmatch(cell) and math.isfinite(float(cell))):
            raise InputError(f"{place}: {cell[:30]!r} is not a number such as -1.5 or 2e-3.")
    return [float(cell) for cell in cells]


def read_vest(path: StrPath) -> Vest:
    """Read a `.mat`, `.con` or `.fts` file, checking its size against its header.

    Returns
    -------
    Vest

    Examples
    --------
    >>> _ = Path("design.con").write_text("/NumWaves 2\\n/NumContrasts 1\\n/Matrix\\n1 -1\\n")
    >>> read_vest("design.con").matrix.tolist()
    [[1.0, -1.0]]
    """
    path = Path(path)
    header: dict[str, str] = {}
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = line.strip()
        if "Matrix" in header and line:
            rows.append(_row(line, f"{path}, line {number}"))
            if len(rows[-1]) != len(rows[0]):
                raise InputError(
                    f"{path}, line {number}: {len(rows[-1])} values, but the first "
                    f"row has {len(rows[0])}."
                )
        elif line.startswith("/"):
            key, *value = line.split(maxsplit=1)
            header[key[1:]] = "".join(value)
    if header.pop("Matrix", None) != "" or not rows:
        raise InputError(
            f"{path} is not an FSL matrix: it needs a /Matrix line with rows below it."
        )
    matrix = np.array(rows)
    row_key = "NumContrasts" if "NumContrasts" in header else "NumPoints"
    for key, size in ((row_key, matrix.shape[0]), ("NumWaves", matrix.shape[1])):
        if key in header and header[key].lstrip("0") != str(size):
            raise InputError(
                f"{path}: /{key} is {header[key][:30]!r} but the matrix has {size}; "
                "the file may be cut short."
            )
    return Vest(matrix, header)


def _cells(values: FloatArray, style: str = ".10e") -> str:
    return "\t".join(format(value + 0.0, style) for value in values)


def _write(path: Path, header: dict[str, object], matrix: FloatArray, style: str) -> Path:
    lines = [f"/{key}\t{value}" for key, value in header.items()]
    lines += ["", "/Matrix", *(_cells(row, style) for row in matrix), ""]
    path.write_text("\n".join(lines), encoding="utf-8", newline="\n")
    return path


def write_mat(path: Path, design: FloatArray) -> Path:
    """Write a design, scans by columns, as it is."""
    header: dict[str, object] = {
        "NumWaves": design.shape[1],
        "NumPoints": len(design),
        "PPheights": _cells(np.ptp(design, axis=0)),
    }
    return _write(path, header, design, ".10e")


def write_con(path: Path, names: Sequence[str], contrasts: FloatArray, design: FloatArray) -> Path:
    """Write t contrasts, a row each, with the heights of their effective regressors in `design`.

    `/RequiredEffect` is a rough guide: it assumes white noise at FEAT's default level. A row
    of zeros gets heights of 0, as in FEAT.
    """
    estimators = contrasts @ np.linalg.pinv(design)
    variance = np.maximum(np.sum(estimators**2, axis=1), np.finfo(float).tiny)
    heights = np.ptp(estimators, axis=1) / variance
    header: dict[str, object] = {
        # FSL ends a name at a slash.
        f"ContrastName{number}": " ".join(name.replace("/", "_").split())
        for number, name in enumerate(names, 1)
    }
    header |= {
        "NumWaves": contrasts.shape[1],
        "NumContrasts": len(contrasts),
        "PPheights": _cells(heights),
        "RequiredEffect": _cells(REQUIRED_Z * NOISE_PERCENT * heights * np.sqrt(variance), ".3f"),
    }
    return _write(path, header, contrasts, ".10e")


def write_fts(path: Path, members: FloatArray) -> Path:
    """Write F tests, a row each, with 1 under each t contrast that it includes."""
    return _write(
        path, {"NumWaves": members.shape[1], "NumContrasts": len(members)}, members, ".0f"
    )
