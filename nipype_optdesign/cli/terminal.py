"""What a command shows while it runs, and how it ends."""

import argparse
import atexit
import gc
import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import InputError, InputNote, merged_notes, note, warned_note
from ..options.calls import as_flags
from ..progress import Progress

_MAX_NOTES = 10
_FURTHER = "further notes are in the report."


def _say(text: str) -> None:
    print(" ".join(text.splitlines()), file=sys.stderr, flush=True)


def _start_bar() -> Any:
    from rich import console, progress

    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    bar.add_task("", total=1)
    bar.start()
    return bar


class _Display:
    """A bar on a terminal, or a line a stage in a log, and each note once.

    Lines wait until some work has been done, so that a refusal is the only line.
    """

    def __init__(self) -> None:
        self.bar: Any = None
        self.stages: set[str] = set()
        self.notes: list[str] = []
        self.shown: set[str] = set()
        self.lines = 0

    def progress(self, stage: str, fraction: float) -> None:
        starts = fraction > 0 and stage not in self.stages
        if starts:  # notes wait for a new stage, so that those about many runs merge
            self.stages.add(stage)
            self.show_notes()
        if sys.stderr.isatty():
            self.bar = self.bar or _start_bar()
            self.bar.update(self.bar.task_ids[0], description=stage, completed=fraction)
            if fraction >= 1:  # out of the way of whatever the command prints next
                self.stop()
        elif starts:
            _say(f"{stage} ...")

    def show_notes(self) -> None:
        new = merged_notes(text for text in self.notes if text not in self.shown)
        # The first is always shown: it may be that a result was replaced, which no report says.
        self.lines = min(self.lines, _MAX_NOTES - 1)
        for line in new:
            if self.lines <= _MAX_NOTES:
                _say(f"Note: {line if self.lines < _MAX_NOTES else _FURTHER}")
            self.lines += 1
        self.shown = set(self.notes)

    def stop(self) -> None:
        if self.bar:
            self.bar.stop()
        self.bar = None


@contextmanager
def _display() -> Iterator[Progress]:
    display = _Display()
    with warnings.catch_warnings():
        show_warning = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
            if issubclass(category, InputNote):
                display.notes.append(warned_note(message))
            else:
                show_warning(message, category, *rest, **more)

        warnings.simplefilter("always", InputNote)
        warnings.showwarning = show
        try:
            yield display.progress
        finally:
            display.stop()
    display.show_notes()


def execute(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> int:
    """Parse and run. The status is 2 for bad input, 1 for a system fault, 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name with accents, in an ASCII locale
        sys.stdout.reconfigure(errors="backslashreplace")
    # Collecting the libraries' objects at exit would add a third of a second to every command.
    atexit.register(gc.freeze)
    # By default Python collects all through the imports and Numba's compiling, for up to a second.
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000, 20, 100)
    try:
        args = parser.parse_args(argv)
        with as_flags(), _display() as progress:
            if getattr(args, "overwrite", False) and args.output_dir is None:
                note("--overwrite has no effect here: nothing is written without -o.")
            return args.run(args, progress) or 0
    except InputError as error:
        _say(f"{parser.prog}: error: {error}")
        return 2
    except (OSError, MemoryError) as error:
        _say(f"{parser.prog}: error: {str(error) or 'out of memory'}")
        return 1
    except KeyboardInterrupt:
        _say(f"{parser.prog}: interrupted")
        return 130
    finally:
        gc.set_threshold(*thresholds)
