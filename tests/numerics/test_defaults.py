"""What the defaults make of finite elements and differences."""

import logging
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import laplacian, random_vectors, relative_error

import ooc_ilu
from ooc_ilu import gallery, tuned
from ooc_ilu.api import job

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")
REGULAR = {
    "elasticity": lambda: gallery.elasticity(6),
    "plate": lambda: gallery.plate(50),
    "stokes": lambda: gallery.stokes(16),
    "oseen": lambda: gallery.stokes(16, wind=300),
    "maxwell": lambda: gallery.maxwell(10),
    "lossless maxwell": lambda: gallery.maxwell(10, loss=0),
    "waveguide": lambda: gallery.waveguide(120),
    "convection": lambda: gallery.convection(120),
    "aquifer": lambda: gallery.aquifer(12),
    "control": lambda: gallery.control(60),
    "network": lambda: gallery.network(8000),
    "eddy currents": lambda: gallery.eddy_currents(14),
    "faint eddy currents": lambda: gallery.eddy_currents(14, 1e-9),
    "lossless helmholtz": lambda: gallery.helmholtz(24, absorbing=False),
}
SINGULAR = {
    "neumann": lambda size: gallery.poisson(10 * size, 2, floating=True),
    "neumann in space": lambda size: gallery.poisson(3 * size, floating=True),
    "enclosed flow": lambda size: gallery.stokes(2 * size, enclosed=True),
    "enclosed wind": lambda size: gallery.stokes(2 * size, wind=30, enclosed=True),
    "free body": lambda size: gallery.elasticity(1 + size // 2, clamped=False),
    "ungauged": lambda size: gallery.eddy_currents(3 + size, 0),
    "islands": lambda size: sp.block_diag([gallery.poisson(4, 2, floating=True)] * 5 * size, format="csr"),
}


def solved(A, P, b=None, **options):
    return ooc_ilu.solve(A, random_vectors(A.shape[0], False) if b is None else b, P, maxiter=100, **options)


@pytest.fixture
def attempts(monkeypatch):
    """The settings and the bytes written of each attempt."""
    made, make = [], job.Factorization._make_levels

    def noting(self, plan, *others):
        try:
            return make(self, plan, *others)
        finally:
            made.append((plan.settings, sum(f.stat().st_size for f in self.store.path.glob("levels/*/values/c/0"))))

    monkeypatch.setattr(job.Factorization, "_make_levels", noting)
    return made


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", REGULAR)
def test_few_steps_as_foretold_and_little_abandoned(factor, stored, attempts, name):
    P = factor(A := REGULAR[name]())
    result = solved(A, P)
    assert result.converged and result.iterations <= 10
    assert abs(P.info.predicted_steps - result.iterations) <= 2
    assert sum(nbytes for _, nbytes in attempts[:-1]) <= attempts[-1][1]
    assert P.nnz < 1.1 * ooc_ilu.plan(A).exact_entries  # so no pivots were deferred far


@pytest.mark.parametrize("size", [1, 3, 12])
@pytest.mark.parametrize("name", SINGULAR)
def test_a_singular_matrix_gets_a_warning_and_a_useful_factor(factor, name, size):
    A = SINGULAR[name](size)
    with pytest.warns(RuntimeWarning, match="singular to working precision") as caught:
        P = factor(A)
    assert len(caught) == 1 and P.info.singular
    b = A @ random_vectors(A.shape[0], False)
    result = solved(A, P, b, rtol=1e-8)
    assert result.converged and result.iterations <= 20
    if name in ("neumann", "free body", "ungauged"):
        assert P.info.definite and solved(A, P, b, method="cg").converged
    with pytest.raises(ooc_ilu.BreakdownError, match="singular"):
        factor(A, tau1=0)


@pytest.mark.parametrize("options", [{"form": "inverse", "blocks": 3}, {"ordering": "rcm"}, {"tau1": 0.05}])
def test_it_does_so_with_other_options_too(factor, options):
    with pytest.warns(RuntimeWarning, match="singular"):
        P = factor(A := gallery.poisson(20, 2, floating=True), **options)
    assert solved(A, P, A @ random_vectors(400, False)).converged


def test_a_pattern_of_long_rows_with_no_perfect_matching_is_refused(factor):
    A = sp.lil_array(laplacian(160) @ laplacian(160))
    A[[17, 18], :] = 0
    A[[17, 18], 5] = 1
    with pytest.raises(ooc_ilu.BreakdownError, match=r"by its pattern alone: row 1[78] "):
        factor(A)


@pytest.mark.filterwarnings("ignore:the preconditioner is poor")
@pytest.mark.parametrize("options", [{}, {"ordering": "dissection"}, {"form": "inverse", "blocks": 3}])
def test_a_definite_matrix_gets_a_definite_factor_even_where_dropping_breaks_it(factor, options):
    A, broken = gallery.elasticity(3, poisson_ratio=0.499), 0
    for tau in (0.3, 0.1, 0.03, 0.01):
        P = factor(A, tau1=tau, dtype="float64", **options)
        broken += "a pivot turned negative" in " ".join(P.info.choices)
        assert P.info.definite and np.linalg.eigvalsh(P @ np.eye(A.shape[0]))[0] > 0
        assert ooc_ilu.solve(A, np.ones(A.shape[0]), P, method="cg").converged
    assert broken


def test_an_indefinite_matrix_keeps_its_negative_pivots(factor, attempts):
    A = laplacian(30)
    P = factor(A := A - 1.5 * np.linalg.eigvalsh(A.toarray())[0] * sp.eye_array(900))
    assert not P.info.definite and len(attempts) == 1
    assert relative_error(A @ (P @ np.ones(900)), np.ones(900)) < 1e-3


@pytest.mark.filterwarnings("ignore:the preconditioner is poor")
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: gallery.poisson(150, 2), {"tau1": 0.05}),
        (lambda: gallery.aquifer(12), {"tau1": 0.003}),
        (lambda: gallery.elasticity(6), {"tau1": 0.02}),
        (lambda: gallery.waveguide(200), {"tau1": 0.03}),
    ],
)
def test_the_probe_sees_smooth_and_resonant_modes(factor, make, options):
    P = factor(A := make(), **options)
    steps = ooc_ilu.solve(A, random_vectors(A.shape[0], False), P).iterations
    assert steps > 20 and steps / 2.5 < P.info.predicted_steps < 5 * steps


def test_more_solves_get_a_stronger_factor_and_are_another_job(factor, monkeypatch):
    monkeypatch.setattr("ooc_ilu.tuned.COARSE_FROM", 10**9)  # a coarse level would serve both
    A = gallery.poisson(60)
    one, many = ooc_ilu.plan(A, memory="2GB"), ooc_ilu.plan(A, memory="2GB", solves=300)
    assert one.dropping == "rows" != many.dropping and many.predicted_steps < one.predicted_steps / 3
    P = factor(laplacian(10), solves=5)
    with pytest.raises(ooc_ilu.StoreError, match="solves was 5 and is now 1"):
        ooc_ilu.factor(laplacian(10), P.info.path)


def test_a_small_disk_gets_a_factor_that_fits(factor, monkeypatch):
    A = gallery.poisson(36)
    exact = factor(A, solves=1000).info
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0.7 * exact.disk_bytes, total=1))
    info = factor(A, solves=1000).info
    assert info.disk_bytes < 0.7 * exact.disk_bytes and "the disk has no room for it" in info.choices


def test_a_loose_factor_that_disappoints_is_replaced_and_says_so(factor, attempts, monkeypatch, caplog):
    monkeypatch.setattr(tuned, "LOOSE_SHARE", np.inf)
    monkeypatch.setattr(tuned, "LOOSE_MARGIN", 0)  # the sample promises anything
    monkeypatch.setattr(tuned, "MULTIPLICATION", {"float32": 1, "float64": 2})
    titles, meter = [], job.meter
    monkeypatch.setattr(job, "meter", lambda shown, task, *rest: (titles.append(task), meter(shown, task, *rest))[1])
    with caplog.at_level(logging.INFO, "ooc_ilu"):
        P = factor(A := gallery.elasticity(8))
    assert (attempts[0][0].dropping, P.info.dropping) == ("rows", "none")
    assert titles[0] == "factoring" and titles[-1].startswith(f"attempt {len(attempts)}, τ = 0")
    assert "starting again" in caplog.text and "foretold" in P.info.choices[-1]
    assert solved(A, P).iterations < 6


def test_hopeless_pivots_end_an_attempt_early(factor, attempts):
    P = factor(gallery.eddy_currents(18), threads=1)
    assert [settings.dtype for settings, _ in attempts] == ["float32", "float64"]
    assert attempts[0][1] < P.info.disk_bytes / 10


def test_long_complex_rows_that_are_no_near_field_get_a_tree(factor):
    step = sp.diags_array([1.0, 2.0, 3.0, 4.0, 3.0, 2.0, 1.0], offsets=range(-3, 4), shape=(90, 90)) / 16
    smooth = sp.kron(step, step) + 0.2 * sp.eye_array(8100)
    A = sp.csr_array(smooth @ (laplacian(90) @ laplacian(90) + 1e-7j * sp.eye_array(8100)))
    assert A.nnz > 80 * 8100
    P = factor(A)
    assert P.info.ordering == "multilevel" and solved(A, P).iterations < 20


def test_without_a_tree_slow_modes_lead_to_low_rank_at_once(factor, attempts):
    P = factor(A := gallery.elasticity(9), ordering="dissection")
    assert len(attempts) == 2 and P.info.dropping == "low rank"
    assert solved(A, P).iterations < 20


def test_an_indefinite_matrix_with_no_geometry_keeps_its_tree():
    rng, n = np.random.default_rng(0), 12_000
    W = sp.coo_array((rng.random(5 * n), rng.integers(n, size=(2, 5 * n))), shape=(n, n))
    laplacian = sp.csr_array(sp.diags_array((W + W.T).sum(axis=1)) - W - W.T)
    assert ooc_ilu.plan(laplacian + sp.eye_array(n)).ordering == "degree"
    assert ooc_ilu.plan(laplacian - 3 * sp.eye_array(n)).ordering == "multilevel"


@pytest.mark.parametrize("method", ["gmres", "cg"])
def test_a_right_hand_side_outside_the_range_is_named_as_the_cause(tmp_path, method):
    A = gallery.poisson(30, 2, floating=True)
    with pytest.warns(RuntimeWarning, match="singular"):
        P = ooc_ilu.factor(A, tmp_path)
    result = ooc_ilu.solve(A, np.random.default_rng(0).random(900), P, method=method, maxiter=50)
    assert not result.converged and "b must lie in its range" in result.reason


def test_a_long_run_is_announced(tmp_path, monkeypatch, capsys):
    small, large = (ooc_ilu.plan(gallery.helmholtz(cells)) for cells in (10, 22))
    assert 0 < 5 * small.factor_seconds < large.factor_seconds and small.solve_seconds < large.solve_seconds
    ooc_ilu.factor(gallery.helmholtz(10), tmp_path / "short", progress=True)
    assert "should take" not in capsys.readouterr().err
    monkeypatch.setattr("ooc_ilu.tuned.UNKNOWN_FACTORED", 2.5 * 3600e9 / 1000)
    ooc_ilu.factor(gallery.helmholtz(10), tmp_path / "long", progress=True)
    assert "factoring should take roughly 2.5 h" in capsys.readouterr().err
    assert "roughly 2.5 h to factor" in repr(ooc_ilu.plan(gallery.helmholtz(10)))
