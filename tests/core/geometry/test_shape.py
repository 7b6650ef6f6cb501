"""Variances and normals, against LAPACK."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from scanweld.geometry.shape import variances_and_normals


@pytest.mark.parametrize("spread", [(1, 1, 0.01), (3, 0.1, 0.001), (1, 1, 1), (1, 0, 0), (0, 0, 0)])
def test_the_closed_form_matches_lapack(spread):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 20, 3)) * spread @ Rotation.random(200, random_state=0).as_matrix()
    covariances = points.transpose(0, 2, 1) @ points / 20
    variances, normals = variances_and_normals(covariances)
    assert variances == pytest.approx(np.linalg.eigvalsh(covariances), abs=1e-7)
    assert np.einsum("ni,nij,nj->n", normals, covariances, normals) == pytest.approx(variances[:, 0], abs=1e-7)
    assert np.linalg.norm(normals, axis=1) == pytest.approx(1)
