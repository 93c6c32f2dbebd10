import numpy as np
import pytest
from scipy import stats

from nipype_optdesign.model.corrections import corrected_p, largest_passing_p


@pytest.mark.parametrize("seed", range(5))
def test_corrections_are_scipys_and_the_textbooks(seed):
    p = np.random.default_rng(seed).random(300).round(4) ** (1 + seed)
    expected = {
        "fdr": stats.false_discovery_control(p),
        "bonferroni": np.minimum(300 * p, 1),
        "uncorrected": p,
    }
    for correction, values in expected.items():
        np.testing.assert_allclose(corrected_p(p, correction), values)
        np.testing.assert_array_equal(p <= largest_passing_p(p, correction, 0.05), values <= 0.05)
