"""What was released stays. `python tests/test_released_names.py` adds what is new to the list."""

import inspect
from importlib import import_module
from pathlib import Path

from nipype_optdesign import interfaces
from nipype_optdesign.cli import bids, main

RELEASED = Path(__file__).with_name("released_names.txt")
PACKAGES = ("", ".interfaces", ".workflows", ".model", ".sequences", ".matrix", ".lrmglm")


def public_names():
    """Each package's names, each function's arguments, each node's traits and all the flags."""
    found = {}
    for suffix in PACKAGES:
        package = import_module(f"nipype_optdesign{suffix}")
        found[package.__name__] = set(package.__all__)
        for name in package.__all__:
            if inspect.isfunction(item := getattr(package, name)):
                signatures = map(inspect.signature, (item, inspect.unwrap(item)))
                found[f"{package.__name__}.{name}()"] = {
                    keyword for signature in signatures for keyword in signature.parameters
                }
    for name in interfaces.__all__:
        node = getattr(interfaces, name)
        found[f"{name}.inputs"] = set(node.input_spec().get())
        found[f"{name}.outputs"] = set(node.output_spec().get())
    commands = main.build_parser()._subparsers._group_actions[0].choices.values()
    for parser in (*commands, bids.build_parser()):
        found[parser.prog] = {flag for action in parser._actions for flag in action.option_strings}
    return found


def released_names(listed=RELEASED):
    lines = (line.partition(":") for line in listed.read_text().splitlines())
    return {owner: set(names.split()) for owner, _, names in lines}


def test_no_released_name_is_gone():
    now, released = public_names(), released_names()
    gone = {owner: names - now.get(owner, set()) for owner, names in released.items()}
    assert released and not {owner: names for owner, names in gone.items() if names}


def test_each_name_still_imports_from_the_module_that_first_defined_it():
    found = {}
    for module, names in released_names(RELEASED.with_name("released_modules.txt")).items():
        for name in names:
            item = getattr(import_module(module), name)
            assert found.setdefault(name, item) is item, (module, name)
    assert len(found) > 90


def test_no_folder_is_too_full_to_read():
    for marker in Path(interfaces.__file__).parents[1].rglob("__init__.py"):
        files = [path for path in marker.parent.iterdir() if path.is_file()]
        assert len(files) <= 15, marker.parent


if __name__ == "__main__":
    released = released_names()
    for owner, names in public_names().items():
        released[owner] = released.get(owner, set()) | names
    RELEASED.write_text("".join(f"{k}: {' '.join(sorted(v))}\n" for k, v in released.items()))
