"""With nothing dropped, the factor is the inverse, and its parts are what the recursion defines."""

import tempfile

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from matrices import KINDS, laplacian, near_field, random_vectors, relative_error
from scipy.sparse.csgraph import structural_rank

import ooc_ilu

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")
FORMS = ["inverse", "schur"]


def assert_inverts(P, M, shapes=((), (3,)), tolerance=1e-10):
    A = M.toarray()
    for trans, operator in {"N": A, "T": A.T, "H": A.conj().T}.items():
        inverse = np.linalg.inv(operator)
        for shape in shapes:
            B = random_vectors((len(A), *shape))
            assert relative_error(P.solve(B, trans), inverse @ B) < tolerance, (trans, shape)
            assert relative_error(P.solve(B.real, trans), inverse @ B.real) < tolerance, (trans, shape)


@pytest.mark.parametrize("blocks", [1, 2, 7])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_apply_equals_a_dense_solve(exact, kind, form, blocks):
    M, coords = near_field(200, kind, diagonal=0.7)
    P = exact(M, coords=coords, form=form, blocks=blocks)
    assert (P.info.levels, P.info.form, P.info.symmetry) == (blocks, form, kind.split()[1])
    assert_inverts(P, M, shapes=[(), (1,), (5,), (17,), (40,)])


@pytest.mark.parametrize("with_coords", [False, True])
@pytest.mark.parametrize("ordering", ["geometric", "dissection", "rcm", "own"])
@pytest.mark.parametrize("form", FORMS)
def test_each_ordering(exact, form, ordering, with_coords):
    M, coords = near_field(1100 if ordering == "dissection" else 200, "complex general")
    asked = np.random.default_rng(0).permutation(200) if ordering == "own" else ordering
    P = exact(M, coords=coords if with_coords else None, form=form, blocks=3, ordering=asked)
    assert P.info.ordering == ordering
    x = random_vectors(len(coords))
    assert relative_error(P @ (M @ x), x) < 1e-10
    assert relative_error(P.solve(M.T @ x, "T"), x) < 1e-10


@pytest.mark.parametrize("form", FORMS)
def test_one_unknown_a_level(exact, form):
    M, _ = near_field(12, "complex general")
    assert_inverts(exact(M, form=form, blocks=12), M)


@pytest.mark.parametrize("form", FORMS)
def test_compression_changes_no_bit(exact, form):
    M, b = laplacian(14), random_vectors(196)
    plain, packed = (exact(M, form=form, blocks=3, compression=compression) for compression in ("none", "zstd"))
    assert np.array_equal(plain @ b, packed @ b)
    assert packed.info.disk_bytes < plain.info.disk_bytes


@pytest.mark.parametrize("kind", KINDS)
def test_stored_parts_equal_their_definitions(exact, stored, kind):
    M, coords = near_field(n := 300, kind)
    weights = sp.diags_array(np.random.default_rng(0).uniform(0.1, 10, n))
    M = weights @ M @ weights
    store = stored(exact(M, coords=coords, form="inverse", blocks=4))
    S = store.scaled(M)
    assert np.allclose(abs(S.diagonal()), 1)
    for level, start, stop in zip(store.levels, store.bounds, store.bounds[1:], strict=False):
        gamma, theta, L, U, inverses = np.zeros((5, n, n), S.dtype)
        for panel in level:
            J, (below, right), (W, V) = panel.columns, panel.rows, panel.couplings
            lower, upper = (gamma, theta) if panel.inverse is None else (L, U)
            lower[np.ix_(below, J)], upper[np.ix_(J, right)] = W, V.T
            if panel.inverse is not None:
                inverses[np.ix_(J, J)] = panel.inverse
        own, earlier = slice(start, stop), slice(0, start)
        P, Q, R, sigma = S[own, own], S[own, earlier], S[earlier, own], np.linalg.inv(S[earlier, earlier])
        D = np.linalg.inv(inverses[own, own])
        p_tilde = np.linalg.inv((D + L[own, own]) @ inverses[own, own] @ (D + U[own, own]))
        assert relative_error(p_tilde, np.linalg.inv(P - Q @ sigma @ R)) < 1e-10
        if start:
            assert relative_error(gamma[earlier, own], sigma @ R) < 1e-10
            assert relative_error(theta[own, earlier], Q @ sigma) < 1e-10


@pytest.mark.all_cores
@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(st.integers(1, 150), st.sampled_from(KINDS), st.sampled_from(FORMS), st.integers(0, 999), st.data())
def test_any_matrix_of_neighbours(n, kind, form, seed, data):
    M, coords = near_field(n, kind, neighbours=data.draw(st.integers(1, 30)), seed=seed, diagonal=3.0)
    options = {
        "coords": data.draw(st.sampled_from([None, "line", "plane"])),
        "blocks": data.draw(st.integers(1, min(n, 9))),
        "ordering": data.draw(st.sampled_from(["auto", "geometric", "dissection", "rcm"])),
        "symmetric": data.draw(st.sampled_from([None, False])),
        "kappa": data.draw(st.sampled_from([2, 100, np.inf])),
        "threads": data.draw(st.integers(1, 3)),
    }
    options["coords"] = {None: None, "line": coords[:, 0], "plane": coords}[options["coords"]]
    with tempfile.TemporaryDirectory() as folder:
        assert_inverts(ooc_ilu.factor(M, folder, form=form, tau1=0, dtype="float64", **options), M)


@settings(derandomize=True, deadline=None, max_examples=50, database=None)
@given(st.integers(2, 90), st.sampled_from(KINDS), st.integers(0, 9999), st.integers(1, 6))
def test_any_pattern_is_inverted_or_truly_singular(n, kind, seed, blocks):
    """Small whole numbers and no diagonal to speak of, so that pivots cancel exactly."""
    rng = np.random.default_rng(seed)
    values = [1, -1, 1j, 2] if "complex" in kind else [1.0, -1.0, 2.0]
    A = rng.choice(values, (n, n)) * (rng.random((n, n)) < 1.2 / n)
    A[np.arange(n), rng.permutation(n)] = 1
    A = {"general": A, "symmetric": A + A.T, "hermitian": A + A.conj().T}[kind.split()[1]]
    M, condition = sp.csr_array(A), np.linalg.cond(A)
    with tempfile.TemporaryDirectory() as folder:
        if condition > 1e14:
            with pytest.raises(ooc_ilu.BreakdownError, match="singular"):
                ooc_ilu.factor(M, folder, blocks=min(blocks, n), tau1=0)
            if structural_rank(M) == n:
                with pytest.warns(RuntimeWarning, match="singular"):
                    P = ooc_ilu.factor(M, folder, blocks=min(blocks, n))
                assert ooc_ilu.solve(M, M @ random_vectors(n), P, rtol=1e-9).converged
        else:
            P = ooc_ilu.factor(M, folder, blocks=min(blocks, n), dtype="float64")
            assert_inverts(P, M, shapes=[()], tolerance=1e-12 * condition)
