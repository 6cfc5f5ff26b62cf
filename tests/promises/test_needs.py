"""The account of memory, and that each part keeps to what it states."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import laplacian, near_field, random_vectors

import ooc_ilu
from ooc_ilu import em
from ooc_ilu.apply.residence import need_of
from ooc_ilu.krylov import workspace
from ooc_ilu.matrix import survey
from ooc_ilu.matrix.entries import BYTES_PER_ENTRY
from ooc_ilu.matrix.in_memory import SparseEntries
from ooc_ilu.planner import staged
from ooc_ilu.planner.options import Request
from ooc_ilu.planner.problem import Problem
from ooc_ilu.runtime.needs import Need, least_of, share_out


def traced(work):
    """What it still holds, and its peak."""
    tracemalloc.start()
    try:
        kept = work()
        return *tracemalloc.get_traced_memory(), kept
    finally:
        tracemalloc.stop()


def test_sharing():
    needs = {"a": Need(10, 5, useful=4), "b": Need(20, 8, useful=100), "c": Need(1, useful=100, weight=3)}
    assert least_of(needs) == 39
    assert share_out(39, needs, "") == {"a": 15, "b": 28, "c": 1}
    assert share_out(83, needs, "") == {"a": 19, "b": 38, "c": 31}
    assert share_out(10**6, needs, "") == {"a": 19, "b": 128, "c": 101}
    with pytest.raises(ooc_ilu.MemoryBudgetError, match="the job needs"):
        share_out(38, needs, "the job")


def test_a_plan_says_who_gets_what():
    plan = ooc_ilu.plan(laplacian(80), memory="90MB")
    assert {"threads", "earlier panels", "ordering"} <= plan.shares.keys()
    assert 45e6 < sum(plan.shares.values()) <= 90e6


@pytest.mark.parametrize("options", [{}, {"form": "inverse"}, {"dtype": complex}, {"compression": "zstd"}])
def test_an_apply(tmp_path, options):
    M, coords = near_field(n := 60_000, neighbours=6)
    need = need_of(ooc_ilu.factor(M, tmp_path, coords=coords, tau1=0.02, **options)._factor)
    b = random_vectors(n)
    held, peak, _ = traced(lambda: [P := ooc_ilu.open(tmp_path, memory=need.least), len(P @ b)])
    assert held <= need.held and need.least / 3 < peak <= need.least


@pytest.mark.parametrize("checkpoints", [False, True])
def test_gmres(tmp_path, checkpoints):
    A, b = sp.diags_array(np.linspace(1, 9, n := 400_000) + 0j).tocsr(), random_vectors(n)
    least = workspace.need(n, complex, restart=6, checkpoints=checkpoints).least
    options = {"restart": 6, "memory": least, "checkpoint": tmp_path if checkpoints else None}
    for steps in (4, 8)[: 1 + checkpoints]:  # the second call resumes
        options.update(maxiter=steps, rtol=1e-12)
        assert least / 3 < traced(lambda: ooc_ilu.solve(A, b, lambda v: v / 2, **options))[1] <= least


def test_the_survey_and_the_lines_in_hand(tmp_path):
    M, coords = near_field(n := 40_000, "complex general", neighbours=30)
    batches = SparseEntries(M).batches(2**14)
    assert traced(lambda: survey.survey(batches, n, ""))[1] <= survey.BYTES_PER_UNKNOWN * n + BYTES_PER_ENTRY * 2**14
    problem = Problem(SparseEntries(M.tocoo()), Request(coords, tau1=0.1).checked(n), 70 * 10**6, False)
    matrix = problem.ordered(problem.analyse(1, tmp_path).layout, tmp_path, "")
    assert isinstance(matrix, staged.Windows)
    positions = np.arange(n, dtype=np.int32)
    held, _, _ = traced(lambda: [sum(1 for _ in matrix.lines(positions, triangle)) for triangle in (0, 1)])
    assert 0 < held <= problem.budget.shares(2**21, False, 2, False, 1, False).by_part["lines of the matrix"]


def test_the_multipole_product(tmp_path):
    A = em.Efie(em.plate(12, 6, 100), wavelength=1).multipole(tmp_path, threads=1)
    need, x = A.need(), random_vectors(A.shape[0])
    A.limit(need.least)
    held, peak, _ = traced(lambda: len(A @ x))
    assert held <= need.held and need.least / 4 < peak <= need.least
