"""Write docs/reference.md from the commands and interfaces themselves."""

import argparse
import inspect
from pathlib import Path

import nipype_optdesign
from nipype_optdesign import interfaces, workflows
from nipype_optdesign.cli import bids, main

INTRODUCTION = """# Reference

`scripts/reference.py` writes this page. An option has one name everywhere: `--delay-range -1 3`
on the command line is `delay_range=(-1, 3)` in Python and on a node. [Output files](outputs.md)
have a page of their own.

Bad input raises `InputError` in Python; a command prints it as one line and exits with status 2.
Status 1 is a fault of the system, such as a full disk. What was assumed or left out is an
`InputNote` warning, and stands in the report too.
"""


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    cells = ([" ".join(cell.split()).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join("| " + " | ".join(line) + " |" for line in cells) + "\n"


def usage(action):
    name = next((flag for flag in action.option_strings if flag.startswith("--")), "")
    if action.nargs == 0:
        return f"`{' / '.join(action.option_strings)}`"
    value = "|".join(map(str, action.choices)) if action.choices else action.metavar or "X"
    if not isinstance(value, str):
        value = " ".join(value)
    return f"`{name} {value}{' ...' * (action.nargs == '+')}`".replace("` ", "`", 1 - bool(name))


def commands():
    parsers = main.build_parser()._subparsers._group_actions[0].choices.values()
    explained = {}
    for parser in (*parsers, bids.build_parser()):
        rows, repeated = [], {}
        for action in parser._actions:
            if action.help in (None, argparse.SUPPRESS) or action.dest in ("help", "version"):
                continue
            row = (usage(action), action.help.replace("%%", "%").replace("*", "\\*"))
            if explained.setdefault(row, parser.prog) == parser.prog:
                rows.append(row)
            else:
                repeated.setdefault(explained[row], []).append(row[0].strip("`").split()[0])
        yield f"## {parser.prog}\n\n{parser.description}\n\n{table(('Option', 'Meaning'), rows)}"
        for other, flags in repeated.items():
            yield f"As in `{other}`: {', '.join(f'`{flag}`' for flag in flags)}.\n"


def summaries(module):
    items = {name: getattr(module, name) for name in module.__all__}
    return [(f"`{name}`", inspect.getdoc(item).split("\n\n")[0]) for name, item in items.items()]


def nodes():
    for name in interfaces.__all__:
        node = getattr(interfaces, name)
        options = {key for base in node.input_spec.__bases__ for key in base().get()}
        rows = [
            (f"`{key}`", side, trait.desc or "")
            for side, spec in (("in", node.input_spec()), ("out", node.output_spec()))
            for key, trait in sorted(spec.traits(transient=None).items())
            if side == "out" or key not in options
        ]
        yield f"### {name}\n\n{inspect.getdoc(node)}\n\n{table(('Trait', '', 'Meaning'), rows)}"


def reference():
    calls = table(("Name", "What it does"), summaries(nipype_optdesign))
    factories = table(("Name", "What it does"), summaries(workflows))
    parts = [
        INTRODUCTION,
        *commands(),
        f"## Python\n\nFrom `nipype_optdesign`; `help()` gives each one's arguments.\n\n{calls}",
        f"## Workflows\n\nFrom `nipype_optdesign.workflows`.\n\n{factories}",
        "## Interfaces\n\nFrom `nipype_optdesign.interfaces`. Beside the traits below, each takes "
        "the options of its command or Python call.\n",
        *nodes(),
    ]
    return "\n".join(parts).replace(":class:", "").replace(":func:", "").replace("``", "`")


if __name__ == "__main__":
    (Path(__file__).parents[1] / "docs" / "reference.md").write_text(reference(), encoding="utf-8")
