"""Waves in a volume, whose incomplete factors are unstable although their first residual is small."""

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import laplacian

import ooc_ilu

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")


def helmholtz(m, absorption):
    coords, kh = np.indices((m, m, m)).reshape(3, -1).T, 2 * np.pi / 10
    walls = ((coords == 0) | (coords == m - 1)).sum(axis=1)
    return laplacian(m, 3) - sp.diags_array(kh**2 + walls * (1 + 1j * kh * absorption)), coords


@pytest.mark.parametrize("absorption", [1, -1])
def test_a_lossy_matrix_gets_a_shift_towards_more_loss(tmp_path, absorption):
    A, coords = helmholtz(32, absorption)
    P = ooc_ilu.factor(A, tmp_path, coords=coords, ordering="dissection")
    assert complex(P.info.shift).imag * absorption < 0
    assert P.info.factor_entries < 15 * A.nnz
    assert ooc_ilu.solve(A, np.ones(32**3), M=P, maxiter=80).converged


def test_a_lossless_matrix_gets_a_smaller_tolerance(tmp_path):
    A, coords = helmholtz(24, 0)
    P = ooc_ilu.factor(A, tmp_path, coords=coords, ordering="dissection")
    assert complex(P.info.shift) == 0
    assert P.info.tau1 < 0.05
    assert ooc_ilu.solve(A, np.ones(24**3), M=P, maxiter=40).converged


def test_the_probe_sees_the_modes_that_one_residual_misses(tmp_path):
    A, coords = helmholtz(32, 1)
    with pytest.warns(RuntimeWarning, match="poor"):
        P = ooc_ilu.factor(A, tmp_path, coords=coords, tau1=0.1)
    v = np.random.default_rng(1).standard_normal(32**3)
    assert complex(P.info.shift) == 0
    assert np.linalg.norm(A @ (P @ v) - v) / np.linalg.norm(v) < 0.3 < P.info.probe
