import numpy as np

from nipype_optdesign.model.space import Grid
from nipype_optdesign.model.space.clusters import cluster_peaks, join_fringes, label_clusters

ROW = Grid(np.ones((40, 1, 1), dtype=bool), np.diag([2.0, 2, 2, 1]))


def test_a_scrap_joins_the_cluster_beside_it_and_a_far_one_stays():
    selected = np.isin(np.arange(40), [*range(12), 13, 30])
    pieces = label_clusters(selected, ROW.pairs)
    joined = join_fringes(pieces, ROW.pairs, lambda near: np.ones(len(near), dtype=bool))
    assert joined[[0, 13, 30]].tolist() == [1, 1, 2] and ((joined > 0) == selected).all()
    refused = join_fringes(pieces, ROW.pairs, lambda near: np.zeros(len(near), dtype=bool))
    np.testing.assert_array_equal(refused, pieces)


def test_sub_peaks_are_the_highest_maxima_that_lie_8_mm_apart():
    strength = np.zeros(40)
    strength[[10, 12, 14, 20, 25, 35]] = 9, 8, 7, 6, 5, 4
    clusters = np.repeat([1, 0, 2], [30, 2, 8])
    strength += 1e-3 * -np.abs(np.arange(40) - 35) * (clusters == 2)
    assert cluster_peaks(ROW, clusters, strength).tolist() == [10, 14, 20, 35]
