"""`like=` takes over the analysis and the choices, and never misreads another pattern."""

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import near_field, random_vectors, relative_error

import ooc_ilu
from ooc_ilu import gallery
from ooc_ilu.planner.problem import Problem
from ooc_ilu.runtime import disk

pytestmark = [pytest.mark.usefixtures("one_core", "warm_heap"), pytest.mark.filterwarnings("error")]


def changed(A, seed=0):
    """Another matrix of the same pattern and symmetry, on quite another scale."""
    scale = sp.diags_array(np.random.default_rng(seed).uniform(30, 60, A.shape[0]))
    return sp.csr_array(scale @ (A + 0.05 * sp.diags_array(A.diagonal())) @ scale)


def was_borrowed(P):
    return "are those of the factor given" in P.info.choices[0]


def steps(A, P):
    result = ooc_ilu.solve(A, random_vectors(A.shape[0], False), P, maxiter=60)
    assert result.converged
    return result.iterations


CASES = {
    "definite": lambda: (gallery.poisson(40, 2), {}),
    "general": lambda: (gallery.convection(30), {"dtype": float, "blocks": 3}),
    "saddle point": lambda: (gallery.control(15), {}),
    "rows exchanged": lambda: (gallery.convection(20)[np.random.default_rng(0).permutation(400)], {}),
    "compact": lambda: (near_field(900)[0], {"coords": near_field(900)[1], "tau1": 0.01}),
    "inverse form": lambda: (near_field(900)[0], {"form": "inverse", "blocks": 3}),
    "own order": lambda: (gallery.poisson(20, 2), {"ordering": np.arange(400)[::-1]}),
    "coarse level": lambda: (gallery.poisson(12), {"near_null": np.ones(1728), "tau1": 0.1}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_same_pattern_is_not_analysed_again(tmp_path, monkeypatch, case):
    A, options = CASES[case]()
    first = ooc_ilu.factor(A, tmp_path / "first", **options)
    B = 7 * A if case == "coarse level" else changed(A)
    analyse = Problem.analyse
    monkeypatch.setattr(
        Problem, "analyse", lambda self, *given: analyse(self, *given) if self.options.is_coarse else 1 / 0
    )
    P = ooc_ilu.factor(B, tmp_path / "second", like=first, near_null=options.get("near_null"))
    names = "ordering", "form", "tau1", "dtype", "levels", "dropping"
    assert [getattr(P.info, name) for name in names] == [getattr(first.info, name) for name in names]
    assert was_borrowed(P) and steps(B, P) <= steps(A, first) + 2


def test_entries_that_have_become_zero_do_not_matter(tmp_path):
    A = gallery.convection(30)
    first = ooc_ilu.factor(A, tmp_path / "first", tau1=0, dtype=float)
    B = A.copy()
    B.data[np.flatnonzero(B.data < 0)[::7]] = 0
    P = ooc_ilu.factor(B, tmp_path / "second", like=tmp_path / "first")
    assert was_borrowed(P) and P.nnz <= first.nnz and relative_error(P @ (B @ np.ones(900)), np.ones(900)) < 1e-12


@pytest.mark.all_cores
@pytest.mark.parametrize("ordering", ["auto", "dissection"])
@pytest.mark.parametrize("change", ["one entry", "shuffled", "size", "symmetry", "complex", "options"])
def test_anything_else_is_analysed_anew(tmp_path, change, ordering):
    A = gallery.poisson(40, 2)
    first = ooc_ilu.factor(A, tmp_path / "first", tau1=0, dtype=float, blocks=4, ordering=ordering)
    order = np.random.default_rng(0).permutation(1600)
    ends = first.level(0).unknowns[0], first.level(2).unknowns[0]
    B = {
        "one entry": A + sp.coo_array(([-0.01, -0.01], (ends, ends[::-1])), A.shape),
        "shuffled": A[order][:, order],
        "size": gallery.poisson(41, 2),
        "symmetry": A + 0.1 * sp.triu(A, 1),
        "complex": 1j * A,
        "options": A,
    }[change]
    P = ooc_ilu.factor(B, tmp_path / "second", like=first, kappa=50 if change == "options" else 100)
    x = random_vectors(B.shape[0])
    assert "does not suit" in P.info.choices[0] and relative_error(P @ (B @ x), x) < 1e-11


def test_choices_that_fail_are_made_anew(tmp_path):
    A = gallery.poisson(15, 2)
    first = ooc_ilu.factor(A, tmp_path / "first")
    B = A - (1 - 1e-8) * np.linalg.eigvalsh(A.toarray())[0] * sp.eye_array(225)
    P = ooc_ilu.factor(B, tmp_path / "second", like=first)
    assert (first.info.dtype, P.info.dtype) == ("float32", "float64") and not was_borrowed(P)


def test_a_store_may_follow_itself_through_a_stop_at_every_commit(tmp_path, monkeypatch):
    A = gallery.poisson(30, 2)
    B = changed(A)
    ooc_ilu.factor(A, tmp_path, blocks=3, tau1=0, dtype=float)
    with pytest.raises(ooc_ilu.StoreError, match="other entries"):
        ooc_ilu.factor(B, tmp_path, like=tmp_path)
    publish = disk.publish

    def publish_and_stop(path, document):
        publish(path, document)
        raise KeyboardInterrupt

    monkeypatch.setattr(disk, "publish", publish_and_stop)
    for _ in range(6):  # the plan, the group of levels, three levels and the summary
        with pytest.raises(KeyboardInterrupt):
            ooc_ilu.factor(B, tmp_path, like=tmp_path, overwrite=True)
    P = ooc_ilu.factor(B, tmp_path, like=tmp_path, overwrite=True)
    assert was_borrowed(P) and steps(B, P) == 1


def test_a_preconditioner_whose_store_was_overwritten_says_so(tmp_path):
    A = gallery.poisson(30, 2)
    first = ooc_ilu.factor(A, tmp_path)
    ooc_ilu.factor(changed(A), tmp_path, like=first, overwrite=True)
    for use in lambda: first @ np.ones(900), first.slogdet, lambda: first.level(0):
        with pytest.raises(ooc_ilu.StoreError, match="was overwritten") as refusal:
            use()
        assert "damaged" not in str(refusal.value)


def test_the_direct_solvers_and_the_command_take_it(tmp_path, command_line):
    A = gallery.convection(30)
    B = changed(A)
    solve = ooc_ilu.factorized(B, like=ooc_ilu.factorized(A))
    np.testing.assert_allclose(solve(B @ np.ones(900)), 1, rtol=1e-11)
    assert was_borrowed(solve.preconditioner) and was_borrowed(ooc_ilu.spilu(B, like=ooc_ilu.spilu(A)))
    ooc_ilu.factor(A, tmp_path / "first", dtype=float)
    sp.save_npz(tmp_path / "B.npz", B)
    code, out, _ = command_line(f"factor {tmp_path}/B.npz {tmp_path}/second --like {tmp_path}/first")
    assert code == 0 and "those of the factor given" in out and "float64" in out


def test_what_cannot_be_a_precedent_is_refused(tmp_path):
    A = gallery.poisson(8)
    with pytest.raises(ooc_ilu.InputError, match="like must be"):
        ooc_ilu.factor(A, tmp_path / "a", like=A)
    with pytest.raises(ooc_ilu.StoreError, match="no store"):
        ooc_ilu.factor(A, tmp_path / "a", like=tmp_path / "b")
    P = ooc_ilu.factor(A, tmp_path / "b", near_null=np.ones(512), tau1=0.1)
    with pytest.raises(ooc_ilu.InputError, match="near_null"):
        ooc_ilu.factor(A, tmp_path / "a", like=P)
