import numpy as np
import pytest
from nilearn.mass_univariate._utils import calculate_tfce
from scipy import ndimage

from nipype_optdesign.lrmglm.selection.tfce import Enhancer
from nipype_optdesign.model.space.graph import neighbour_pairs

FACES = ndimage.generate_binary_structure(3, 1)


def rough_map(seed):
    rng = np.random.default_rng(seed)
    z = ndimage.gaussian_filter(rng.standard_normal((9, 8, 5)), 0.8)
    inside = rng.random(z.shape) < 0.9
    return 1.5 * z / z.std() * inside, inside


def by_definition(z, floor):
    """Label the clusters afresh between each two heights."""
    total = np.zeros(z.shape)
    for signed in (z, -z):
        heights = np.sort(signed[signed > floor])
        for low, high in zip(np.r_[0, heights[:-1]], heights, strict=True):
            labels, _ = ndimage.label(signed >= high, FACES)
            total += (
                (labels > 0) * np.sqrt(np.bincount(labels.ravel()))[labels] * (high**3 - low**3) / 3
            )
    return total


@pytest.mark.parametrize("floor", [0, 1.5])
@pytest.mark.parametrize("seed", range(3))
def test_enhancement_follows_its_definition(seed, floor):
    z, inside = rough_map(seed)
    enhancer = Enhancer(neighbour_pairs(inside), inside.sum(), floor)
    maps = np.array([z[inside], 0 * z[inside], -z[inside]])
    expected = by_definition(z, floor)[inside]
    np.testing.assert_allclose(enhancer(maps), [expected, 0 * expected, expected], 0.02, 0.02)
    np.testing.assert_array_equal(enhancer.maxima(maps), enhancer(maps).max(axis=1))


def test_enhancement_is_nilearns():
    z, inside = rough_map(3)
    ours = Enhancer(neighbour_pairs(inside), inside.sum())(z[inside][None])[0]
    step = np.abs(z).max() / 500
    theirs = np.abs(calculate_tfce(z[..., None], FACES, dh=step)[..., 0][inside])
    # nilearn sums over its steps, and leaves their height out.
    np.testing.assert_allclose(ours, step * theirs, rtol=0.02, atol=0.05)
