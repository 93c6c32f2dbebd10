"""Write docs/reference.md, and the stubs for editors, from the product itself."""

import argparse
import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import nipype_optdesign
from nipype_optdesign import interfaces, lrmglm, workflows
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


def declaration(name, function):
    """A function with its options as keywords, and its whole help."""
    signature = inspect.signature(function)

    def plain(annotation):
        """One in quotes names a type that the function's module does not import."""
        return (
            typing.Any
            if isinstance(annotation, str) or "Forward" in str(annotation)
            else annotation
        )

    parameters = [p.replace(annotation=plain(p.annotation)) for p in signature.parameters.values()]
    returned = plain(signature.return_annotation)
    text = str(signature.replace(parameters=parameters, return_annotation=returned))
    text = text.replace("NoneType", "None").replace("pandas.core.frame.", "pandas.")
    text = re.sub(r"(?<![\w.])(?:typing\.)?(Any|Literal|Optional|Union)\b", r"typing.\1", text)
    help_text = inspect.getdoc(function).split("\n\nExamples")[0].replace("\n", "\n    ")
    return f'def {name}{text}:\n    r"""{help_text}\n    """\n'


def stub(package):
    """Editors see neither names that are loaded lazily nor a signature that is made on import."""
    items = {name: getattr(package, name) for name in package.__all__}
    calls = "\n".join(declaration(k, item) for k, item in items.items() if inspect.isfunction(item))
    heads = " ".join(re.findall(r"(?m)^def .*", calls))
    modules = sorted(set(re.findall(r"[ []([a-z][\w.]*)\.[A-Z_]\w*", heads)))
    return "\n".join(
        [
            "# Written by scripts/reference.py.",
            *(f"import {module}" for module in modules),
            *(
                f"from {v.__module__} import {k} as {k}"
                for k, v in items.items()
                if inspect.isclass(v)
            ),
            "__version__: str" * hasattr(package, "__version__"),
            f"__all__ = {list(items)}",
            calls,
        ]
    )


def stubs():
    packages = (nipype_optdesign, interfaces, lrmglm, workflows)
    return {Path(package.__file__).with_suffix(".pyi"): stub(package) for package in packages}


if __name__ == "__main__":
    for path, text in stubs().items():
        path.write_text(text, encoding="utf-8")
        subprocess.run([sys.executable, "-m", "ruff", "format", "--quiet", path], check=True)
    (Path(__file__).parents[1] / "docs" / "reference.md").write_text(reference(), encoding="utf-8")
