import subprocess
import sys

import pytest

from nipype_optdesign import InputError
from nipype_optdesign.cli.parser import Parser
from nipype_optdesign.cli.terminal import execute
from nipype_optdesign.errors import note

HELP = """
import sys
from nipype_optdesign.cli.{module} import main
try:
    main({arguments})
except SystemExit as end:
    heavy = {{"numpy", "scipy", "pandas", "nipype", "numba", "matplotlib"}} & set(sys.modules)
    sys.exit(end.code or (f"loaded {{heavy}}" if heavy else 0))
"""


@pytest.mark.parametrize(
    "command", ["bids", "main", "generate", "evaluate", "matrix", "simulate", "demo"]
)
def test_help_loads_no_heavy_library(command):
    top = command in ("bids", "main")
    code = HELP.format(
        module=command if top else "main", arguments=["--help"] if top else [command, "--help"]
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.startswith("usage: optdesign"), done.stderr


def run_with(function):
    parser = Parser(prog="x")
    parser.set_defaults(run=function)
    return execute(parser, [])


@pytest.mark.parametrize(
    ("error", "status"), [(InputError("a\nb"), 2), (OSError("a b"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_failure_before_any_work_is_the_only_line(capsys, error, status):
    def run(args, progress):
        progress("Checking", 0.0)
        note("a note")
        raise error

    assert run_with(run) == status
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_each_note_and_stage_is_shown_once_and_a_flood_is_cut(capsys):
    def run(args, progress):
        for number in (0, 0, *range(30)):
            note(f"n{number}")
            progress("Working", 0.5)

    assert run_with(run) == 0
    first, stage, *rest, last = capsys.readouterr().err.splitlines()
    assert [first, *rest] == [f"Note: n{number}" for number in range(10)]
    assert stage == "Working ..." and "further notes" in last
