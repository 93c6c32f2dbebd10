import numpy as np
import pytest
from scipy import linalg

from nipype_optdesign.model.subspaces import orthonormal, span


@pytest.mark.parametrize("basis_of", [span, orthonormal])
def test_a_basis_is_found_where_the_quick_svd_does_not_converge(basis_of, monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("SVD did not converge")

    rng = np.random.default_rng(0)
    columns = rng.normal(size=(60, 5)) @ rng.normal(size=(5, 40))
    monkeypatch.setattr(np.linalg, "svd", fail)
    monkeypatch.setattr(linalg, "orth", fail)
    basis = basis_of(columns)
    np.testing.assert_allclose(basis.T @ basis, np.eye(5), atol=1e-12)
    np.testing.assert_allclose(basis @ (basis.T @ columns), columns, atol=1e-10)
