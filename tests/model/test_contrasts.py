import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nipype_optdesign import InputError
from nipype_optdesign.model import contrast_label, contrast_labels, parse_contrast

NAMES = [
    *("1", "01", "go left", "go", "a-b", "a", "b", "2-back", "go/nogo", "NA", "None", "déjà"),
    *("<script>", "=1+1", "../x", "$(x)"),
]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A - B", [1, -1, 0]),
        ("A-B", [1, -1, 0]),
        ("A \u2212 B", [1, -1, 0]),
        ("(A + B)/2 - C", [0.5, 0.5, -1]),
        ("-2*A + B*1e-1 + 1/4*'C'", [-2, 0.1, 0.25]),
        ("main = A + B", [1, 1, 0]),
    ],
)
def test_weights(text, expected):
    np.testing.assert_allclose(parse_contrast(text, "ABC").weights, expected)


def test_every_awkward_name_works_in_a_difference_and_with_a_factor():
    unit = np.eye(len(NAMES))
    for i, first in enumerate(NAMES):
        np.testing.assert_array_equal(parse_contrast(f"2*{first}", NAMES).weights, 2 * unit[i])
        for j, second in enumerate(NAMES[:i]):
            weights = parse_contrast(f"{first} - {second}", NAMES).weights
            np.testing.assert_array_equal(weights, unit[i] - unit[j])


def test_a_misspelt_name_lists_the_conditions():
    with pytest.raises(InputError, match=r"did you mean 'house'.*'face', 'house'"):
        parse_contrast("face - huose", ["face", "house"])


@pytest.mark.parametrize("text", ["", "A -", "A - A", "A*B", "A/0", "(A", "A + 1", "(" * 5000])
def test_nonsense_is_refused(text):
    with pytest.raises(InputError):
        parse_contrast(text, "AB")


@settings(max_examples=600)
@given(st.lists(st.sampled_from([*NAMES, *"+-*/()'\"= .e9", "1e999", "\n"]) | st.text(max_size=2)))
def test_fuzz_gives_finite_weights_or_our_error(parts):
    try:
        weights = parse_contrast("".join(parts), NAMES).weights
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(weights).all() and weights.any()


def test_labels():
    assert contrast_label("face - house") == "faceMinusHouse"
    labels = contrast_labels([*NAMES, "A", "a - b", "顔", "家"])
    assert len({label.lower() for label in labels}) == len(labels)
    assert all(label.isascii() and label.isalnum() for label in labels)
