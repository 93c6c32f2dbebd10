"""What a command shows while it runs, and how it ends."""

import argparse
import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import InputError, InputNote
from ..progress import Progress

_MAX_NOTES = 10


def _say(text: str) -> None:
    print(" ".join(text.splitlines()), file=sys.stderr, flush=True)


@contextmanager
def _progress() -> Iterator[Progress]:
    """A bar on a terminal; in a log, a line for each stage."""
    stages: list[str] = []
    bars: list[Any] = []

    def show(stage: str, fraction: float) -> None:
        if not sys.stderr.isatty():
            if stage not in stages:
                stages.append(stage)
                _say(f"{stage} ...")
            return
        if not bars:
            bars.append(_start_bar())
        bars[0].update(bars[0].task_ids[0], description=stage, completed=fraction)
        if fraction >= 1:  # out of the way of whatever the command prints next
            bars.pop().stop()

    try:
        yield show
    finally:
        for bar in bars:
            bar.stop()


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


@contextmanager
def _notes() -> Iterator[None]:
    """Show each note once, as a plain line."""
    seen: set[str] = set()
    with warnings.catch_warnings():
        show_warning = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
            if not issubclass(category, InputNote):
                show_warning(message, category, *rest, **more)
            elif str(message) not in seen:
                seen.add(str(message))
                if len(seen) <= _MAX_NOTES:
                    _say(f"Note: {message}")
                elif len(seen) == _MAX_NOTES + 1:
                    _say("Note: further notes are in the report.")

        warnings.simplefilter("always", InputNote)
        warnings.showwarning = show
        yield


def execute(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> int:
    """Parse and run. The status is 2 for bad input, 1 for a system fault, 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name with accents, in an ASCII locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = parser.parse_args(argv)
        with _notes(), _progress() as progress:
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
