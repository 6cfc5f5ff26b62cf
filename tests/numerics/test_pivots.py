"""Hard pivots keep the factor sparse, and only a singular matrix is called singular."""

import numpy as np
import pytest
import scipy.sparse as sp
from promises.harness import contents
from scipy.sparse.linalg import splu

import ooc_ilu
from ooc_ilu import gallery, tuned
from ooc_ilu.apply.preconditioner import residence_of
from ooc_ilu.runtime import disk
from ooc_ilu.store.level import OddPivots

pytestmark = [pytest.mark.usefixtures("one_core", "warm_heap"), pytest.mark.filterwarnings("error")]


def budgets(n, constraints=1, diagonal=1e-4):
    """A quadratic program in which each constraint sums its own share of the unknowns."""
    B = sp.kron(sp.eye_array(constraints), np.ones((1, n // constraints)))
    H = sp.diags_array(diagonal * np.random.default_rng(0).uniform(1, 4, n))
    return sp.block_array([[H, B.T], [B, -1e-8 * sp.eye_array(constraints)]], format="csr")


def lattice(cells, energy):
    line = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(cells, cells))
    leads = np.zeros(cells**2)
    leads[:cells] = leads[-cells:] = 1
    return sp.csr_array(sp.diags_array(energy + 0.5j * leads) - sp.kronsum(line, line))


def with_mean_pressure(cells):
    """Darcy's flow on a staggered grid. Only the multiplier fixes the pressure's level."""
    difference = sp.eye_array(cells - 1, cells, k=1) - sp.eye_array(cells - 1, cells)
    G = sp.vstack([sp.kron(difference, sp.eye_array(cells)), sp.kron(sp.eye_array(cells), difference)])
    K = sp.eye_array(G.shape[0]) + 0.3 * sp.eye_array(G.shape[0], k=1)
    mean = sp.csr_array(np.full((1, cells**2), 1 / cells**2))
    return sp.block_array([[K, G, None], [G.T, None, mean.T], [None, mean, None]], format="csr")


def odd_pivots(P):
    return OddPivots.total(level.odd_pivots for level in residence_of(P).factor.levels)


def random_for(A):
    return np.random.default_rng(1).standard_normal(A.shape[0])


@pytest.mark.parametrize(
    "make",
    [
        lambda: budgets(3000),
        lambda: budgets(3000, diagonal=1e-9),
        lambda: budgets(6000, constraints=40),
        lambda: lattice(60, 1e-10),
        lambda: with_mean_pressure(40),
    ],
    ids=["dense row", "tiny diagonal", "many long rows", "lattice", "mean pressure"],
)
@pytest.mark.parametrize("options", [{}, {"tau1": 0, "dtype": float}], ids=["default", "exact"])
def test_the_factor_stays_within_twice_its_plan(factor, make, options):
    A = make()
    P = factor(A, **options)
    assert P.nnz <= 2 * ooc_ilu.plan(A, **options).exact_entries and P.nnz < 20 * A.nnz
    assert ooc_ilu.solve(A, A @ random_for(A), P, rtol=1e-10, maxiter=8).converged


def test_delays_cross_jobs_and_levels_with_the_same_bits_after_any_stop(tmp_path, monkeypatch):
    A = lattice(48, 1e-10)
    options = {"blocks": 6, "dtype": float, "memory": "300MB"}
    P = ooc_ilu.factor(A, tmp_path / "whole", threads=1, **options)
    layout = residence_of(P).factor.plan.layout
    assert [len(P.level(m).unknowns) for m in range(6)] != [len(layout.span(level)) for level in layout.levels]
    publish = disk.publish

    def publish_and_stop(path, document):
        publish(path, document)
        if path.parent.name.isdecimal():
            raise KeyboardInterrupt

    monkeypatch.setattr(disk, "publish", publish_and_stop)
    for _ in range(6):
        with pytest.raises(KeyboardInterrupt):
            ooc_ilu.factor(A, tmp_path / "stopped", threads=3, **options)
    ooc_ilu.factor(A, tmp_path / "stopped", **options)
    assert contents(tmp_path / "stopped") == contents(tmp_path / "whole")


def test_a_row_of_ones_does_not_change_the_kind_of_factor(monkeypatch):
    monkeypatch.setattr(tuned, "DOMINANT_SEPARATOR", 300)
    n = 4000
    rng = np.random.default_rng(0)
    T = sp.csr_array((rng.random(4 * n), (np.repeat(np.arange(n), 4), rng.integers(0, n, 4 * n))), shape=(n, n))
    balance = sp.csr_array(sp.eye_array(n) - (sp.diags_array(1 / T.sum(axis=1)) @ T).T)
    assert ooc_ilu.plan(sp.vstack([np.ones((1, n)), balance[1:]])).ordering == "degree"


def test_forced_pivots_that_cost_too_much_are_delayed_after_all(factor, monkeypatch):
    monkeypatch.setattr(tuned, "FORCED_PROBE", 0)
    monkeypatch.setattr(tuned, "STABLE", 0)
    P = factor(budgets(300), tau1=0, dtype=float)
    assert odd_pivots(P).forced == 0 and P.nnz > 300**2 / 4


def test_a_factor_that_outgrows_its_plan_gives_way_to_a_sparser_one(factor, monkeypatch):
    monkeypatch.setattr(tuned, "FORCED_PROBE", 0)
    monkeypatch.setattr(tuned, "STABLE", 0)
    monkeypatch.setattr(tuned, "LEAST_OUTGROWN", 0)
    P = factor(budgets(600), tau1=0, dtype=float)
    assert "outgrew its plan" in P.info.choices[-1] and odd_pivots(P).forced > 500 and P.nnz < 3000


def test_one_that_has_no_sparser_in_reserve_warns(factor, monkeypatch):
    monkeypatch.setattr(tuned, "LEAST_OUTGROWN", 0)
    monkeypatch.setattr(tuned, "OUTGROWN", 0.5)
    with pytest.warns(RuntimeWarning, match="has grown to .* were planned"):
        factor(budgets(600), tau1=0, ordering="rcm")


def random_walk(cells, decades):
    """It is absorbed surely, so x is all ones."""
    line = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(cells, cells))
    W = sp.csr_array(sp.kronsum(line, line))
    W.data = 10 ** (-decades * np.random.default_rng(1).random(W.nnz))
    W = sp.csr_array(sp.diags_array(1 / W.sum(axis=1)) @ W)[cells:-cells]
    A = sp.csr_array(sp.eye_array(W.shape[0]) - W[:, cells:-cells])
    return A, W[:, :cells].sum(axis=1) + W[:, -cells:].sum(axis=1)


@pytest.mark.parametrize("leak", [1e-11, 1e-13])
def test_a_tiny_true_pivot_is_not_pinned(factor, leak):
    pair = sp.csr_array([[1, -1], [-1, 1 + leak]])
    A = sp.block_diag([gallery.poisson(12, 2), pair], format="csr")
    P = factor(A, dtype=float)
    assert not P.info.singular and odd_pivots(P).pinned == 0
    np.testing.assert_allclose(P @ (A @ np.ones(146)), 1, rtol=1e-2)


def test_rates_over_many_decades_are_solved_as_by_superlu(factor):
    A, b = random_walk(120, 14)
    x = ooc_ilu.solve(A, b, factor(A), rtol=1e-12).x
    assert abs(x - 1).max() < 100 * abs(splu(A.tocsc()).solve(b) - 1).max()


def test_the_warning_names_the_unknowns_of_a_null_vector(factor):
    floating = sp.csr_array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
    A = sp.block_diag([gallery.poisson(10, 2), floating, gallery.poisson(10, 2)], format="csr")
    with pytest.warns(RuntimeWarning, match=r"lies on the unknowns 100, 101, 102 \(counting"):
        P = factor(A)
    with pytest.warns(RuntimeWarning, match="100, 101, 102"):
        ooc_ilu.factor(A, P.info.path)


@pytest.mark.parametrize("dtype", [None, float])
@pytest.mark.parametrize("method", ["gmres", "cg"])
@pytest.mark.parametrize("bodies", [1, 3])
def test_a_b_that_is_out_of_range_within_the_tolerance_is_solved(factor, dtype, method, bodies):
    A = sp.block_diag([gallery.poisson(50 + body, 2, floating=True) for body in range(bodies)], format="csr")
    with pytest.warns(RuntimeWarning, match="singular"):
        P = factor(A, dtype=dtype)
    b = A @ random_for(A)
    outside = np.linalg.norm(b) / np.sqrt(len(b))
    result = ooc_ilu.solve(A, b + 3e-7 * outside, P, method=method)
    assert result.converged and result.iterations < 40 * bodies
    assert np.linalg.norm(b + 3e-7 * outside - A @ result.x) <= 1e-6 * np.linalg.norm(b)
    result = ooc_ilu.solve(A, b + 3e-6 * outside, P, method=method, maxiter=60)
    assert not result.converged and "range" in result.reason


def test_a_tiny_typical_diagonal_makes_no_row_a_penalty():
    A = lattice(20, 1e-10)
    b = np.eye(400)[10]
    assert ooc_ilu.solve(A, b, ooc_ilu.spilu(A, dtype=np.complex64), rtol=1e-7).converged
