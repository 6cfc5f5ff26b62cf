"""Small matrices that the tests make for themselves."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from ooc_ilu import tuned
from ooc_ilu.chooser import kinds
from ooc_ilu.chooser.candidate import with_tolerance
from ooc_ilu.chooser.kind import Kind

KINDS = ["real general", "real symmetric", "complex general", "complex symmetric", "complex hermitian"]
SHARED = Path(__file__).resolve().parents[2] / "shared"


def public_file(name):
    path = SHARED / "data" / "matrices" / name
    if not path.exists():
        pytest.skip("the public matrices in ../shared/data are absent")
    return path


def near_field(n, kind="complex symmetric", neighbours=12, seed=0, diagonal=2.0):
    """Random couplings of nearby random points in a square, and those points. Indefinite if `diagonal` is small."""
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


def random_vectors(shape, is_complex=True, seed=1):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def saddle_point(m, seed=0):
    """[K Bᵀ; B 0]: a Laplacian on m² points under m² / 3 independent constraints."""
    K, rng = laplacian(m), np.random.default_rng(seed)
    count = m * m // 3
    rows, columns = np.repeat(np.arange(count), 3), np.arange(3 * count)
    B = sp.csr_array((rng.uniform(0.5, 2, 3 * count), (rows, columns)), shape=(count, m * m))
    return sp.block_array([[K, B.T], [B, None]], format="csr")


def contents(folder):
    """Every name under a folder, with the bytes of the files."""
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def low_rank_only(monkeypatch, tau):
    """From now on the defaults choose low rank at this tolerance, and give it to small panels too."""

    class Forced(Kind):
        def first(self, outset, best):
            yield outset.unfilled(with_tolerance(outset.settings, tau, low_rank=True))

    monkeypatch.setattr(kinds, "KINDS", (Forced(),))
    monkeypatch.setattr(tuned, "LOW_RANK_WIDTH", 24)
    monkeypatch.setattr(tuned, "LOW_RANK_HEIGHT", 60)
    monkeypatch.setattr(tuned, "BUNDLE_ENTRIES", 2**17)  # or a small matrix is all bundles, which are never graded
