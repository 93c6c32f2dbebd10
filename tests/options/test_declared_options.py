from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest

from nipype_optdesign import InputError
from nipype_optdesign.cli import parser
from nipype_optdesign.interfaces import base
from nipype_optdesign.options.base import REQUIRED, Options, option


@dataclass(frozen=True, kw_only=True)
class Example(Options):
    n_scans: int = option(REQUIRED, "Scans.", positive=True)
    ar: tuple[float, ...] = option((0.3,), "100% noise.")
    delay_range: tuple[float, float] | None = option(None, "Delays.")
    contrast: tuple[str, ...] = option((), "Contrasts.")
    kind: Literal["a", "b"] = option("b", "Kind.")
    quick: bool = option(False, "Quick.")


def test_python_flags_and_traits_give_the_same_options():
    expected = Example(n_scans=3, ar=(0.5,), delay_range=(-2.0, 4.0), contrast=("A - B", "C"))
    values = {"n_scans": 3, "ar": 0.5, "delay_range": (-2, 4), "contrast": ["A - B", "C"]}
    assert Example.create(**{**values, "delay_range": np.array([-2, 4])}) == expected
    assert Example.create(**base.given(base.input_spec(Example)(**values), Example)) == expected
    flags = parser.Parser()
    parser.add_options(flags, Example, underscores=True)
    words = ["--n_scans", "3", "--ar", ".5", "--delay-range", "-2", "4"]
    args = flags.parse_args([*words, "--contrast", "A - B", "--contrast", "C"])
    assert Example.create(**parser.given(args, Example)) == expected
    assert "100% noise. Default: 0.3." in flags.format_help()


def test_an_empty_list_on_an_interface_is_not_the_default():
    assert base.given(base.input_spec(Example)(ar=[]), Example) == {"ar": []}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"n_scans": None}, "--n-scans is required"),
        ({"n_scans": 0}, "above 0"),
        ({"n_scans": 2.5}, "whole number"),
        ({"n_scans": True}, "a number"),
        ({"ar": float("nan")}, "finite"),
        ({"delay_range": [1]}, "takes 2 values"),
        ({"kind": "c"}, "one of 'a', 'b'"),
        ({"quick": "no"}, "true or false"),
        ({"contrats": "A"}, "did you mean 'contrast'"),
    ],
)
def test_refusals(values, message):
    with pytest.raises(InputError, match=message):
        Example.create(**{"n_scans": 3, **values})
