"""Small matrices that the tests make for themselves."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

KINDS = ["real general", "real symmetric", "complex general", "complex symmetric", "complex hermitian"]
SHARED = Path(__file__).resolve().parents[2] / "shared"


def public_file(name):
    path = SHARED / "data" / "matrices" / name
    if not path.exists():
        pytest.skip("the public matrices in ../shared/data are absent")
    return path


def near_field(n, kind="complex symmetric", neighbours=12, seed=0, diagonal=2.0):
    """Random couplings between nearby random points in a square, and those points. Indefinite if `diagonal` is small."""
    from scipy.spatial import cKDTree

    rng = np.random.default_rng(seed)
    coords = rng.random((n, 2))
    pairs = cKDTree(coords).query_pairs(np.sqrt(neighbours / (np.pi * n)), output_type="ndarray")

    def triangle():
        values = rng.normal(size=len(pairs)) + (1j * rng.normal(size=len(pairs)) if "complex" in kind else 0)
        return sp.csr_array((values / np.sqrt(2 * neighbours), pairs.T), shape=(n, n))

    upper = triangle()
    lower = {"general": triangle, "symmetric": lambda: upper, "hermitian": upper.conj}[kind.split()[1]]().T
    return sp.csr_array(upper + lower + diagonal * sp.eye_array(n)), coords


def laplacian(m, dimensions=2):
    """Finite differences on a grid of m points a side, with Dirichlet ends."""
    A = line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(m, m))
    for _ in range(dimensions - 1):
        A = sp.kronsum(A, line)
    return sp.csr_array(A)
