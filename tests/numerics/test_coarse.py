"""A coarse level: its arithmetic, its steps, and when it is chosen."""

import pickle
import re

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import random_vectors

import ooc_ilu
from ooc_ilu import gallery, tuned
from ooc_ilu.apply.preconditioner import residence_of
from ooc_ilu.coarse.blocks import Block, Blocks, narrowed
from ooc_ilu.coarse.space import Space

pytestmark = pytest.mark.usefixtures("one_core")


def insisting(A, store, near_null=None, **options):
    return ooc_ilu.factor(
        A, store, near_null=np.ones(A.shape[0]) if near_null is None else near_null, tau1=0.1, **options
    )


def eager(monkeypatch):
    """Have the chooser take a coarse level wherever its sample allows."""
    for name in "ENTRY_COARSENED", "UNKNOWN_COARSENED", "COARSE_SAMPLE_TIME":
        monkeypatch.setattr(tuned, name, 0)
    monkeypatch.setattr(tuned, "COARSE_FROM", 1000)
    monkeypatch.setattr(tuned, "COARSE_SHARE", 100)


def steps(A, P, method="cg"):
    result = ooc_ilu.solve(A, np.random.default_rng(1).standard_normal(A.shape[0]), P, method=method, maxiter=200)
    assert result.converged
    return result.iterations


def shuffled(A):
    order = np.random.default_rng(0).permutation(A.shape[0])
    return A[order][:, order]


def beam(cells, length):
    """With the point of each unknown."""
    grid = np.indices((length * cells + 1, cells + 1, cells + 1)).reshape(3, -1).T
    points = grid[np.lexsort(grid.T[[1, 0, 2]])]  # as scikit-fem numbers them
    return gallery.elasticity(cells, length), np.repeat(points[points[:, 0] > 0], 3, axis=0)


def of_kind(kind, cells=7):
    A = gallery.poisson(cells)
    skew = sp.triu(A, 1) - sp.tril(A, -1)
    variants = {
        "symmetric": A,
        "negative": -A,
        "general": A + 0.3 * skew,
        "complex symmetric": A + 0.3j * sp.eye_array(A.shape[0]),
        "hermitian": A + 0.02j * skew,
        "complex general": (1 + 1j) * A + 0.3 * skew,
    }
    scale = sp.diags_array(np.geomspace(1, 3, A.shape[0]))
    return sp.csr_array(scale @ variants[kind] @ scale), 1 / scale.diagonal()


@pytest.mark.parametrize(
    "kind", ["symmetric", "negative", "general", "complex symmetric", "hermitian", "complex general"]
)
def test_it_is_the_textbook_cycle_with_its_transposes(tmp_path, monkeypatch, kind):
    A, mode = of_kind(kind)
    n = A.shape[0]
    made = []
    prolongation = Space.prolongation
    monkeypatch.setattr(Space, "prolongation", lambda *given: made.append(prolongation(*given)) or made[-1])
    M = insisting(A, tmp_path, mode, dtype="float64", blocks=3, threads=1)
    (size,) = M.info.coarse_unknowns
    layout = residence_of(M).factor.plan.layout
    S = (A.toarray()[layout.row_order][:, layout.column_order] * layout.column_scale) * layout.row_scale[:, None]
    transfers = sp.vstack([block.matrix(size) for block in made[-len(layout.subtree_starts) * layout.triangles :]])
    R, P = transfers.toarray()[:n], transfers.toarray()[-n:]
    X = np.linalg.inv(np.tril(S))
    X += P @ np.linalg.solve(R.T @ S @ P, R.T @ (np.eye(n) - S @ X))
    X += np.linalg.solve(np.triu(S), np.eye(n) - S @ X)
    expected = np.empty_like(X)
    expected[np.ix_(layout.column_order, layout.row_order)] = layout.column_scale[:, None] * X * layout.row_scale
    B = random_vectors((n, 20))
    for trans, matrix in ("N", expected), ("T", expected.T), ("H", expected.conj().T):
        np.testing.assert_allclose(M.solve(B, trans), matrix @ B, atol=1e-10)
        np.testing.assert_allclose(M.solve(B[:, 0], trans), matrix @ B[:, 0], atol=1e-10)
    assert M.info.definite == (kind in ("symmetric", "hermitian")) and M.info.levels == 3
    assert not M.info.definite or np.linalg.eigvalsh(expected).min() > 0


@pytest.mark.parametrize(
    ("make", "sizes", "most"),
    [
        (gallery.poisson, (18, 39), 12),
        (gallery.aquifer, (10, 22), 20),
        (lambda cells: shuffled(gallery.elasticity(cells, 2)), (7, 16), 45),
    ],
    ids=["poisson", "aquifer", "shuffled elasticity"],
)
def test_the_steps_hardly_grow_with_ten_times_the_unknowns(tmp_path, monkeypatch, make, sizes, most):
    eager(monkeypatch)  # so that the small one has several coarse levels too
    counts = []
    for size in sizes:
        A = make(size)
        P = insisting(A, tmp_path / str(size))
        counts.append(steps(A, P))
        assert P.info.coarse_unknowns[0] < A.shape[0] / 2
        assert counts[-1] / 2 <= P.info.predicted_steps <= 2 * counts[-1]
    assert counts[1] <= min(1.5 * counts[0], most)


def test_the_rigid_motions_help_a_slender_beam(tmp_path):
    A, points = beam(6, 12)
    rotations = np.cross(np.eye(3)[:, None], points[::3]).reshape(3, -1).T
    modes = np.hstack([np.tile(np.eye(3), (len(points) // 3, 1)), rotations])
    assert abs(A @ modes)[points[:, 0] > 1].max() < 1e-9
    assert steps(A, insisting(A, tmp_path / "given", modes)) < 0.6 * steps(A, insisting(A, tmp_path / "found"))


def test_coordinates_give_the_rigid_motions_only_where_they_are_such():
    from ooc_ilu.coarse.modes import slow_modes
    from ooc_ilu.planner.layout import Layout
    from ooc_ilu.planner.options import Request

    A, points = beam(4, 4)
    n = A.shape[0]
    order, ones = np.arange(n, dtype=np.int32), np.ones(n)
    layout = Layout("symmetric", "parts", order, order, ones, ones, order[:1], order[:1], order[:1])
    for coords, count in (points + 1e6, 6), (np.random.default_rng(0).random((n, 3)), 1), (points[:, ::-1], 1):
        modes = slow_modes(Request(coords).checked(n), layout, Block.of(0, A))
        assert np.linalg.matrix_rank(modes) == count == modes.shape[1]
        assert abs(A @ modes)[points[:, 0] > 1].max() < 1e-9


def test_it_is_chosen_for_a_volume_and_its_coarse_matrix_is_treated_alike(tmp_path):
    A = gallery.poisson(70)
    plan = ooc_ilu.plan(A)
    P = ooc_ilu.factor(A, tmp_path)
    taken = steps(A, P)
    assert plan.dropping == P.info.dropping == "all fill" and len(P.info.coarse_unknowns) > 1 and taken < 25
    assert taken / 2 <= plan.predicted_steps <= 2 * taken and 0.5 < plan.disk_bytes / P.info.disk_bytes < 2
    b = random_vectors(A.shape[0])
    assert np.array_equal(pickle.loads(pickle.dumps(P)) @ b, P @ b)
    assert np.array_equal(ooc_ilu.open(tmp_path, memory="50MB", threads=1) @ b, P @ b)


@pytest.mark.parametrize("make", [lambda: gallery.eddy_currents(20), lambda: gallery.helmholtz(28, absorbing=False)])
def test_a_sample_turns_it_down_where_it_does_not_serve(tmp_path, monkeypatch, make):
    eager(monkeypatch)
    info = ooc_ilu.factor(make(), tmp_path).info
    assert info.ordering == "multilevel" and info.choices[0] == "a coarse level did not serve a sample"


def test_a_coarse_level_that_fails_as_a_whole_gives_way_to_a_tree(tmp_path, monkeypatch):
    from ooc_ilu.chooser.kinds import coarse
    from ooc_ilu.coarse.trial import CoarseTrial

    monkeypatch.setattr(coarse, "try_coarse_levels", lambda *_: CoarseTrial(1000, 1, 1))
    eager(monkeypatch)
    A = gallery.eddy_currents(20, 1e-3)
    P = ooc_ilu.factor(A, tmp_path)
    assert P.info.ordering == "multilevel" and "with a coarse level" in P.info.choices[0]
    assert steps(A, P, "gmres") < 15 and not (tmp_path / "coarse").exists()


def test_a_floating_body_is_solved_on_its_range(tmp_path):
    A = gallery.poisson(24, floating=True)
    with pytest.warns(RuntimeWarning, match="singular"):
        P = insisting(A, tmp_path)
    b = A @ np.random.default_rng(0).standard_normal(A.shape[0])
    assert P.info.coarse_unknowns and ooc_ilu.solve(A, b, P, method="cg", maxiter=25, rtol=1e-8).converged


def test_rows_that_only_fix_a_value_stay_out_of_the_coarse_level(tmp_path):
    A = shuffled(sp.block_diag([gallery.poisson(20), sp.eye_array(3000)], "csr"))
    P = insisting(A, tmp_path)
    assert P.info.coarse_unknowns[0] < 2000 and steps(A, P) < 25


def test_such_rows_may_be_in_other_units(tmp_path):
    is_fixed = np.arange(16**3) < 16**2
    A = sp.csr_array(sp.diags_array(1e11 * ~is_fixed) @ gallery.poisson(16) + sp.diags_array(1.0 * is_fixed))
    P = insisting(A, tmp_path)
    result = ooc_ilu.solve(A, 1e11 * ~is_fixed, P, maxiter=20)
    assert P.info.coarse_unknowns and result.converged


def test_the_format_of_the_input_and_the_threads_change_no_bit(tmp_path):
    A = gallery.aquifer(12)
    sp.save_npz(tmp_path / "A.npz", A.tocoo())
    b = random_vectors(A.shape[0])
    P = insisting(A, tmp_path / "a", threads=1, blocks=4)
    Q = ooc_ilu.factor(tmp_path / "A.npz", tmp_path / "b", near_null=np.ones(len(b)), tau1=0.1, threads=2, blocks=4)
    assert np.array_equal(P @ b, Q @ b)
    assert P.level(1).gamma.shape == (len(b), len(P.level(1).unknowns))


@pytest.mark.parametrize(
    ("modes", "complaint"),
    [
        (np.ones((2, 64)), "transpose"),
        (np.ones((64, 17)), "1 to 16"),
        (np.ones((64, 0)), "1 to 16"),
        (np.full(64, np.nan), "row 0 .* not finite"),
        (np.outer(np.ones(64), [1, 0]), "column 1 .* all zeros"),
        (np.ones(64, complex), "real numbers"),
        ([[1], [1, 2]], "same number"),
    ],
)
def test_bad_modes_are_refused(tmp_path, modes, complaint):
    with pytest.raises(ooc_ilu.InputError, match=complaint):
        ooc_ilu.factor(gallery.poisson(4), tmp_path, near_null=modes)


def test_modes_that_cannot_be_used_draw_a_warning(tmp_path):
    with pytest.warns(RuntimeWarning, match="near_null was not used"):
        insisting(gallery.poisson(4), tmp_path, ordering="rcm")


def test_a_shift_that_cancels_the_diagonal_leads_to_a_tree(tmp_path):
    with pytest.warns(RuntimeWarning):
        P = insisting(gallery.poisson(20, 2), tmp_path, shift=-1)
    assert not P.info.coarse_unknowns


def test_too_many_modes_for_short_rows_lead_to_a_tree(tmp_path):
    with pytest.warns(RuntimeWarning, match="few modes"):
        P = insisting(gallery.poisson(12), tmp_path, np.random.default_rng(0).random((12**3, 8)))
    assert not P.info.coarse_unknowns


def test_other_modes_are_another_job(tmp_path, command_line):
    A = gallery.poisson(8)
    sp.save_npz(tmp_path / "A.npz", A)
    np.savetxt(tmp_path / "B.txt", 1 + np.arange(512) / 512)
    code, out, _ = command_line(f"factor {tmp_path}/A.npz {tmp_path}/s --near-null {tmp_path}/B.txt --tau1 0.1")
    assert code == 0 and re.search(r"coarse unknowns +\d+\n", out)
    with pytest.raises(ooc_ilu.StoreError, match="near_null was"):
        insisting(A, tmp_path / "s")


@pytest.mark.parametrize("room", [0, 3000, np.inf])
def test_blocks_are_the_matrix_wherever_they_lie(tmp_path, room):
    M = sp.random_array((90, 90), density=0.1, format="csr", rng=0)
    blocks = Blocks(tmp_path / "blocks", room)
    for first in range(0, 90, 20):
        blocks.append(Block.of(first, M[first : first + 20]))
    wanted = np.array([0, 19, 20, 61, 89], np.int32)
    assert (blocks.rows(wanted, 90) != M[wanted]).nnz == 0
    for block in blocks.in_turn(backward=True):
        columns, local = narrowed(block)
        assert (local != M[block.span][:, columns]).nnz == 0 and local.nnz == M[block.span].nnz
    if room < np.inf:
        (tmp_path / "blocks" / "4").write_bytes(bytes(5000))
        with pytest.raises(ooc_ilu.StoreError, match="damaged"):
            blocks[4]
