"""Matrices that a plain ILU cannot factor, and the choices made for the caller."""

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import KINDS, contents, laplacian, near_field, random_vectors, relative_error, saddle_point

import ooc_ilu

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")
FORMS = ["inverse", "schur"]


def shuffled(M):
    return M[np.random.default_rng(0).permutation(M.shape[0])]


def arrow(n, symmetric):
    A = sp.lil_array(4 * sp.eye_array(n) + laplacian(n, 1))
    A[[0, n // 2], :] += random_vectors((2, n), False) / 20
    A[:, [0, 7]] += random_vectors((n, 2), False, seed=2) / 20
    return sp.csr_array(A + A.T if symmetric else A)


def zero_diagonal(kind):
    B = near_field(150, kind.split()[0] + " general")[0]
    mirror = {"general": 2 * B, "symmetric": B.T, "hermitian": B.conj().T}[kind.split()[1]]
    return sp.block_array([[None, B], [mirror, None]], format="csr")


HARD = {
    **{f"zero diagonal, {kind}": lambda kind=kind: zero_diagonal(kind) for kind in KINDS},
    "saddle point": lambda: saddle_point(15),
    "skew-symmetric": lambda: sp.diags_array([1.0, -1.0], offsets=[1, -1], shape=(200, 200), format="csr"),
    "permuted rows": lambda: shuffled(near_field(300, "complex general")[0]),
    "permutation": lambda: shuffled(sp.eye_array(100, format="csr")),
    "arrow": lambda: arrow(600, False),
    "symmetric arrow": lambda: arrow(600, True),
    "disconnected": lambda: sp.block_diag([laplacian(m) for m in (9, 1, 12, 2, 1, 5)], format="csr"),
    "diagonal": lambda: sp.diags_array(random_vectors(200), format="csr"),
    "triangular": lambda: sp.triu(near_field(200, "real general")[0], format="csr"),
    "dense": lambda: sp.csr_array(random_vectors((150, 150))),
}


def assert_exact(P, M, tolerance=1e-10):
    x = random_vectors(M.shape[0])
    assert relative_error(P @ (M @ x), x) < tolerance
    assert relative_error(P.solve(M.conj().T @ x, "H"), x) < tolerance


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", HARD)
def test_hard_matrices_are_factored_exactly(exact, stored, name, form):
    M = HARD[name]()
    P = exact(M, form=form, blocks=4 if name == "skew-symmetric" else 3)
    assert_exact(P, M)
    assert all(np.isfinite(panel.values).all() for panel in stored(P).panels)


def test_a_saddle_point_stays_symmetric(factor):
    M = saddle_point(40)
    P = factor(M, tau1=1e-3, blocks=4)
    assert P.info.symmetry == "symmetric"
    assert ooc_ilu.solve(M, np.ones(M.shape[0]), M=P, rtol=1e-10, maxiter=20).converged


def test_hubs_go_last_and_cause_no_fill(exact, stored):
    P = exact(arrow(2000, False))
    assert set(stored(P).plan["column_order"][-3:]) == {0, 7, 1000}
    assert P.info.factor_entries < 60 * 2000


@pytest.mark.parametrize("form", FORMS)
def test_identical_coordinates(exact, form):
    assert_exact(exact(laplacian(15), coords=np.ones((225, 3)), form=form, blocks=5), laplacian(15))


@pytest.mark.parametrize("decades", [8, 30])
@pytest.mark.parametrize("case", ["both sides", "rows", "columns", "independent", "permuted", "saddle point"])
def test_scaling_does_not_cost_single_precision_its_digits(factor, case, decades):
    A = saddle_point(12) if case == "saddle point" else near_field(300, "real general")[0]
    n = A.shape[0]
    r, c = 10 ** np.random.default_rng(0).uniform(-decades, decades, (2, n))
    r, c = {"both sides": (r, r), "saddle point": (r, r), "rows": (r, c**0), "columns": (r**0, c)}.get(case, (r, c))
    M = sp.csr_array(sp.diags_array(r) @ A @ sp.diags_array(c))
    M, x = shuffled(M) if case == "permuted" else M, random_vectors(n)
    P = factor(M, blocks=3)
    assert P.info.dtype == "float32"
    assert relative_error(c * (P @ (M @ (x / c))), x) < 1e-3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sides", [1, 2])
def test_bad_scaling_does_not_mislead_dropping(factor, sides):
    """Large enough that the matching sees only the strongest entries."""
    A, coords = near_field(n := 12000, "real general")
    r, c = 10 ** np.random.default_rng(0).uniform(-8, 8, (2, n))
    M = sp.diags_array(r) @ A @ sp.diags_array(c if sides == 2 else c**0)
    assert factor(M, coords=coords, tau1=0.01, form="schur").info.probe < 0.05


@pytest.mark.parametrize("size", [1e-300, 1e300])
@pytest.mark.parametrize("name", ["saddle point", "disconnected", "permuted rows"])
def test_uniformly_huge_or_tiny_matrices(factor, name, size):
    M = size * HARD[name]()
    assert_exact(factor(M), M, 1e-4)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_deferral_happens_and_is_exact(exact, stored, kind, form):
    M, coords = near_field(400, kind, diagonal=0.3)
    strict, lax = (exact(M, coords=coords, form=form, blocks=3, kappa=kappa) for kappa in (3, np.inf))
    assert stored(strict).deferred() > 20
    assert stored(lax).deferred() == 0
    assert_exact(strict, M)


def nearly_singular():
    M = laplacian(15)
    return M - (1 - 1e-8) * np.linalg.eigvalsh(M.toarray())[0] * sp.eye_array(225)


def test_double_is_taken_when_single_cannot_carry_the_matrix(factor):
    P = factor(M := nearly_singular())
    assert P.info.dtype == "float64"
    assert "float32" in P.info.choices[-1]
    assert_exact(P, M, 1e-4)


@pytest.mark.filterwarnings("error")
def test_single_is_kept_if_asked_for_and_double_advised(factor):
    with pytest.raises((ooc_ilu.BreakdownError, RuntimeWarning), match="double precision"):
        factor(nearly_singular(), dtype="float32")


@pytest.mark.parametrize("shift", [0.3, 0.05j, -0.1 + 0.2j])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["real symmetric", "real general", "complex hermitian"])
def test_shift_is_relative_to_the_diagonal(exact, kind, form, shift):
    M = near_field(150, kind)[0] + sp.diags_array(np.linspace(0, 9, 150))
    assert_exact(exact(M, shift=shift, form=form, blocks=3), M + shift * sp.diags_array(M.diagonal()))


def singular(case):
    A = near_field(120, "real general")[0].toarray()
    if case == "empty row":
        A[17] = 0
    elif case == "empty column":
        A[:, 17] = 0
    elif case == "pattern":
        A[[17, 18]] = 0
        A[[17, 18], 5] = 1
    elif case == "equal rows":
        A[17] = A[18]
    elif case == "floating":
        A = laplacian(11).toarray()
        A -= np.diag(A.sum(axis=1))
    return sp.csr_array(A)


@pytest.mark.parametrize("options", [{}, {"form": "inverse", "blocks": 3}, {"form": "schur", "blocks": 3, "tau1": 0}])
@pytest.mark.parametrize("case", ["empty row", "empty column", "pattern", "equal rows", "floating"])
def test_singular_matrices_are_refused_by_row(tmp_path, case, options):
    """By their pattern; or by their values, if the exact factor is asked for."""
    options = options | {"tau1": 0} if case in ("equal rows", "floating") else options
    place = {"empty row": "row 17 ", "empty column": "column 17 ", "pattern": "row 1[78] "}.get(case, r"row \d+ ")
    with pytest.raises(ooc_ilu.BreakdownError, match=f"singular.*{place}"):
        ooc_ilu.factor(singular(case), tmp_path / "store", **options)
    assert not contents(tmp_path)


@pytest.mark.parametrize("case", ["pattern", "equal rows", "floating"])
def test_the_advised_shift_makes_a_singular_matrix_regular(factor, case):
    assert factor(singular(case), shift=0.05j).info.probe < 1e-3


def test_a_poor_factor_warns_if_the_tolerance_is_the_callers(factor):
    with pytest.warns(RuntimeWarning, match="poor.*smaller tau1"):
        P = factor(laplacian(40) - (0.3 + 0.003j) * sp.eye_array(1600), tau1=0.7)
    assert (P.info.tau1, P.info.tau2) == (0.7, 0.7)
    assert P.info.probe > 0.3


@pytest.mark.filterwarnings("error")
def test_a_poor_factor_is_tightened_otherwise(factor):
    M = laplacian(28, 3) - (0.5 + 0.01j) * sp.eye_array(28**3)  # too large for an exact factor to be chosen
    info = (P := factor(M, ordering="dissection")).info
    assert 0 < info.tau1 < 0.1
    assert info.probe < 0.3
    assert "probe" in info.choices[0]
    assert ooc_ilu.open(info.path).info == info
    assert ooc_ilu.solve(M, np.ones(28**3), M=P, rtol=1e-8, maxiter=30).converged


@pytest.mark.filterwarnings("error")
def test_a_finished_factor_that_is_poor_is_made_again(factor, monkeypatch):
    monkeypatch.setattr("ooc_ilu.tuned.NEGLIGIBLE_MULTIPLICATIONS", 0)
    info = factor(laplacian(14, 3) - (1 + 0.01j) * sp.eye_array(14**3), form="schur", ordering="dissection").info
    assert "the whole factor gave a probe" in info.choices[0]
    assert 0 < info.tau1 < 0.1
    assert info.probe < 0.3


@pytest.mark.parametrize(("diagonal", "neighbours", "form"), [(30.0, 12, "inverse"), (0.9 + 0.3j, 60, "schur")])
def test_the_form_follows_the_coupling(factor, diagonal, neighbours, form):
    M, coords = near_field(3000, diagonal=diagonal, neighbours=neighbours)
    info = factor(M, coords=coords, blocks=4, tau1=0.02).info
    assert info.form == form
    assert f"{form} form" in info.choices[-1].lower()


@pytest.mark.all_cores
@pytest.mark.filterwarnings("ignore:the preconditioner is poor")
@pytest.mark.parametrize("kappa", [4, 100])
@pytest.mark.parametrize("kind", ["real general", "complex symmetric"])
@pytest.mark.parametrize("form", FORMS)
def test_threads_change_no_byte(factor, stored, form, kind, kappa):
    M, coords = near_field(2200, kind, diagonal=0.8 if kappa == 4 else 2)
    options = {"coords": coords, "form": form, "blocks": 3, "tau1": 0.003, "kappa": kappa, "memory": "1GB"}
    first = factor(M, threads=1, **options)
    assert (stored(first).deferred() > 0) == (kappa == 4)
    B = random_vectors((2200, 40))
    for threads in (2, 5, 2, 5):
        P = factor(M, threads=threads, **options)
        assert contents(P.info.path) == contents(first.info.path)
        assert np.array_equal(P @ B, first @ B)
