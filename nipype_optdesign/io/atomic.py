"""Writing outputs so that a failure leaves none half-written, and none is replaced unasked."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from .text import StrPath

STAGING_PREFIX = ".partial-"


def _exists_error(path: Path) -> InputError:
    return InputError(f"{path} exists. Choose another folder, or give --overwrite to replace it.")


def _nearest_folder(folder: Path) -> Path:
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"Cannot write to {folder}: {existing} is not a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {folder}: permission denied.")
    return existing


def check_output(folder: StrPath, overwrite: bool, patterns: Sequence[str] = ()) -> None:
    """Before long work: refuse a folder that is unwritable, or holds what ``patterns`` match."""
    _nearest_folder(Path(folder).absolute())
    if not overwrite:
        for pattern in patterns:
            for path in sorted(Path(folder).glob(pattern)):
                raise _exists_error(path)


def _sync(path: Path) -> None:
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def staged(
    folder: StrPath,
    overwrite: bool = False,
    replaces: Sequence[str] = (),
    *,
    stage: Path | None = None,
) -> Iterator[Path]:
    """Yield a hidden folder whose files move into ``folder`` once all are whole.

    Files that match a glob in ``replaces`` belong to an earlier result of the same kind: they
    are an error, or with ``overwrite`` are removed, so that two results never mix.
    """
    folder = Path(folder).absolute()
    check_output(folder, overwrite, replaces)
    stage = stage or _nearest_folder(folder) / f"{STAGING_PREFIX}{uuid.uuid4().hex}"
    stage.mkdir()
    try:
        yield stage
        moves = {
            path: folder / path.relative_to(stage) for path in stage.rglob("*") if path.is_file()
        }
        for source, target in moves.items():
            if target.is_dir() or (os.path.lexists(target) and not overwrite):
                raise _exists_error(target)
            _sync(source)
        if not folder.exists() and _renamed(stage, folder):
            return
        for pattern in replaces:
            for earlier in list(folder.glob(pattern)):
                if not earlier.is_dir():
                    earlier.unlink()
        # A report says that the result is there, so it arrives last.
        for source in sorted(moves, key=lambda path: (path.suffix == ".html", path)):
            moves[source].parent.mkdir(parents=True, exist_ok=True)
            os.replace(source, moves[source])
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _renamed(stage: Path, folder: Path) -> bool:
    """Make the whole folder appear at once, unless another job has just made it."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    try:
        stage.rename(folder)
    except OSError:
        return False
    return True
