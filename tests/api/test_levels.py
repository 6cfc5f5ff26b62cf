"""`P.level(m)` gives factors from which the whole apply follows."""

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import KINDS, laplacian, low_rank_only, near_field, random_vectors, relative_error

import ooc_ilu

N = 400
pytestmark = [
    pytest.mark.filterwarnings("ignore:the preconditioner is poor"),
    pytest.mark.usefixtures("one_core", "warm_heap"),
]


def by_the_levels(P, b):
    levels, x, y = [P.level(m) for m in range(P.info.levels)], b.copy(), np.zeros_like(b)
    if P.info.form == "inverse":
        for level in levels:
            ν = level.pivot @ (x[level.equations] - level.theta @ x)
            y[level.unknowns] += ν
            y -= level.gamma @ ν
        return y
    for level in levels:
        x -= level.gamma @ (level.pivot @ x[level.equations])
    for level in reversed(levels):
        y[level.unknowns] = level.pivot @ (x[level.equations] - level.theta @ y)
    return y


def badly_scaled(kind, **options):
    M, coords = near_field(N, kind, **options)
    left, right = (sp.diags_array(10 ** random_vectors(N, False, seed)) for seed in (2, 2 + ("general" in kind)))
    return sp.csr_array(left @ M @ right), coords


@pytest.mark.parametrize("form", ["inverse", "schur"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_recursion_on_them_is_the_apply(tmp_path, kind, form):
    M, coords = badly_scaled(kind, diagonal=0.9)
    P = ooc_ilu.factor(
        M, tmp_path, coords=coords, form=form, blocks=4, tau1=0.01, kappa=3, symmetric="general" not in kind
    )
    b, level = random_vectors(N), P.level(1)
    assert relative_error(by_the_levels(P, b), P @ b) < 1e-4
    k = len(level.unknowns)
    assert (level.gamma.shape, level.theta.shape, level.pivot.shape) == ((N, k), (k, N), (k, k))
    assert relative_error(level.pivot.H @ np.eye(k), (level.pivot @ np.eye(k)).conj().T) < 1e-5


def test_with_no_dropping_they_are_those_of_the_paper(tmp_path):
    M, coords = badly_scaled("complex general")
    P, A = ooc_ilu.factor(M, tmp_path, coords=coords, form="inverse", blocks=3, tau1=0, dtype=complex), M.toarray()
    earlier, level = np.concatenate([P.level(m).unknowns for m in (0, 1)]), P.level(-1)
    own, Σ = level.unknowns, np.linalg.inv(A[np.ix_(earlier, earlier)])
    R, Q = A[np.ix_(earlier, own)], A[np.ix_(own, earlier)]
    assert relative_error(level.gamma.toarray()[earlier], Σ @ R) < 1e-9
    assert relative_error(level.theta.toarray()[:, earlier], Q @ Σ) < 1e-9
    assert relative_error(level.pivot @ np.eye(len(own)), np.linalg.inv(A[np.ix_(own, own)] - Q @ Σ @ R)) < 1e-9


@pytest.mark.parametrize("form", ["inverse", "schur"])
def test_with_exchanged_rows(tmp_path, form):
    M = sp.csr_array(badly_scaled("real general")[0][np.roll(np.arange(N), 7)])
    P, b = ooc_ilu.factor(M, tmp_path, form=form, blocks=3, tau1=1e-3, compression="zstd"), random_vectors(N)
    assert not np.array_equal(P.level(0).unknowns, P.level(0).equations)
    assert relative_error(by_the_levels(P, b), P @ b) < 1e-4


def test_with_bundles_and_graded_panels(tmp_path, monkeypatch):
    low_rank_only(monkeypatch, 1e-3)
    M = laplacian(12, 3)
    P, b = ooc_ilu.factor(M + 0.2j * sp.triu(M), tmp_path, blocks=3), random_vectors(12**3)
    assert relative_error(by_the_levels(P, b), P @ b) < 1e-5


def test_refusals(tmp_path):
    P = ooc_ilu.factor(laplacian(60), tmp_path, blocks=2)
    for m in (2, -3, 0.5, True):
        with pytest.raises(ooc_ilu.InputError, match="from 0 to 1"):
            P.level(m)
    with pytest.raises(ooc_ilu.MemoryBudgetError):
        ooc_ilu.open(tmp_path, memory="10MB").level(0)
    chunk = tmp_path / "levels/1/values/c/0"
    chunk.write_bytes(chunk.read_bytes()[::-1])
    with pytest.raises(ooc_ilu.StoreError, match="level 1"):
        P.level(1)
