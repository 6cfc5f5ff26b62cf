"""The rule and the kinds, on attempts that are only described."""

from dataclasses import replace

import numpy as np
import pytest
from matrices import laplacian

import ooc_ilu
from ooc_ilu.chooser import kinds, rule
from ooc_ilu.chooser.attempt import Attempt, Flaw
from ooc_ilu.chooser.candidate import Forecast, describe, with_tolerance
from ooc_ilu.chooser.footprint import in_small_levels
from ooc_ilu.chooser.kind import Kind
from ooc_ilu.chooser.outlook import Counted, Outlook
from ooc_ilu.planner.budget import LEVEL_BYTES
from ooc_ilu.planner.costs import Costs
from ooc_ilu.planner.layout import Layout
from ooc_ilu.planner.options import Request
from ooc_ilu.store.plan import Settings, StoredPlan

N = 200_000
COUNTED = Counted(Costs(7e7, 1e11, 3e7, 4e10, 5e5, 2e6), cap=10**9)
LOOSE = Forecast.unpacked(8e6, 1e9, 20, "float32")
TREE = {"ordering": "multilevel", "pivoting": "threshold"}
DEGREE = {"ordering": "degree", "pivoting": "threshold"}


def attempt(flaws, tau=0.05, ordering="dissection", asked=None, outlook=None, steps=50, free_disk=np.inf, **changes):
    order = np.empty(N, np.int32)
    layout = Layout("symmetric", ordering, *[order] * 7, narrow_starts=None if ordering == "dissection" else order)
    settings = replace(Settings("schur", tau, tau, "float32", 100, 0, 0, 2**21, "none", pins=True), **changes)
    options = Request(**asked or {}).checked(N)
    plan = StoredPlan(layout, settings, {"entries": 7 * N}, options.summary(), [], 0)
    return Attempt(plan, Outlook(**{"forecast": LOOSE} | (outlook or {})), options, free_disk, flaws, 0.5, steps)


def test_levels_that_an_attempt_would_overfill_are_cut_further():
    order = np.empty(N, np.int32)
    layout = Layout("symmetric", "dissection", *[order] * 6, level_starts=np.array([0, 40, 42, 100], np.int32))
    settings, options = attempt(Flaw.NONE).settings, Request().checked(N)
    cut = in_small_levels(layout, settings, 4 * 3 * LEVEL_BYTES, options)
    assert cut.level_starts.tolist() == [0, 10, 20, 30, 40, 41, 42, 56, 71, 85, 100]
    assert in_small_levels(layout, settings, 3 * LEVEL_BYTES, options) is layout
    assert in_small_levels(layout, replace(settings, form="inverse"), 1e10, options) is layout
    assert in_small_levels(layout, settings, 1e10, Request(blocks=3).checked(N)) is layout


def test_low_rank_that_was_made_definite_and_is_useless_gives_way():
    outlook = {"counted": COUNTED, "is_last_resort": True}
    made_definite = {"tau": 1e-5, "graded": True, "ordering": "multilevel", "pivoting": "definite", "outlook": outlook}
    assert rule.next_candidate(attempt(Flaw.NONE, steps=9999, **made_definite)).settings.dropping == "none"
    assert rule.next_candidate(attempt(Flaw.NONE, steps=100, **made_definite)) is None


def words(candidate):
    if candidate is None or candidate.needs_tree:
        return candidate and "a tree"
    settings = candidate.settings
    return f"{settings.form}, {describe(settings)}, {settings.dtype}, {settings.pivoting}"


@pytest.mark.parametrize(
    ("failed", "remedy"),
    [
        (attempt(Flaw.NONE), None),
        (attempt(Flaw.POOR), "schur, τ = 0.018, float32, growth"),
        (attempt(Flaw.POOR, steps=500), "schur, low rank with τ = 0.0001, float32, threshold"),
        (attempt(Flaw.POOR, outlook={"revisions": 1}), "schur, low rank with τ = 0.0001, float32, threshold"),
        (attempt(Flaw.POOR, steps=500, outlook={"may_need_tree": True}), "a tree"),
        (attempt(Flaw.NO_NEAR_FIELD, outlook={"may_need_tree": True}), "a tree"),
        (attempt(Flaw.POOR, form="inverse"), "schur, τ = 0.05, float32, growth"),
        (attempt(Flaw.POOR, form="inverse", asked={"solves": 10**6}), "schur, τ = 0.05, float32, growth"),
        (
            attempt(Flaw.POOR, form="inverse", asked={"form": "inverse"}, steps=500),
            "inverse, τ = 0, float32, threshold",
        ),
        (attempt(Flaw.POOR, asked={"tau1": 0.05}), None),
        (attempt(Flaw.POOR, 1e-4, asked={"tau1": 1e-4}), "schur, τ = 0.0001, float64, growth"),
        (attempt(Flaw.POOR, 1e-4, graded=True), "schur, τ = 0, float64, threshold"),
        (attempt(Flaw.POOR, 0, dtype="float64"), "schur, τ = 0, float64, threshold"),
        (attempt(Flaw.POOR, 0.01, **DEGREE), "schur, τ = 0.001, float32, threshold"),
        (attempt(Flaw.POOR, 1e-4, outlook={"revisions": 2}, **DEGREE), None),
        (attempt(Flaw.BREAKDOWN), "schur, τ = 0.05, float64, growth"),
        (attempt(Flaw.BREAKDOWN, dtype="float64"), "schur, τ = 0.05, float64, threshold"),
        (attempt(Flaw.BREAKDOWN, 0, dtype="float64", asked={"tau1": 0}), None),
        (attempt(Flaw.NEGATIVE_PIVOT, asked={"tau1": 0.05}), "schur, τ = 0.05 and a shift of 0.025, float32, definite"),
        (attempt(Flaw.NEGATIVE_PIVOT | Flaw.POOR, steps=500), "schur, low rank with τ = 0.0001, float32, threshold"),
        (attempt(Flaw.POOR, outlook={"is_last_resort": True}), None),
    ],
)
def test_the_remedy_for_a_flaw(failed, remedy):
    assert words(rule.next_candidate(failed)) == remedy


@pytest.mark.parametrize("ordering", ["dissection", "degree", "multilevel"])
@pytest.mark.parametrize("flaws", [Flaw.BREAKDOWN, Flaw.POOR, Flaw.NEGATIVE_PIVOT | Flaw.POOR])
def test_the_remedies_come_to_an_end(ordering, flaws):
    failed = attempt(flaws, ordering=ordering, outlook={"counted": COUNTED if ordering == "multilevel" else None})
    seen = [failed.settings]
    while candidate := rule.next_candidate(failed):
        assert candidate.settings not in seen and len(seen) < 8
        seen.append(candidate.settings)
        outlook = replace(failed.outlook, revisions=len(seen) - 1, is_last_resort=candidate.is_last_resort)
        failed = replace(failed, plan=replace(failed.plan, settings=candidate.settings), outlook=outlook)
        if candidate.settings.pivoting == "definite":  # which has no negative pivot
            failed = replace(failed, flaws=Flaw.POOR)
    assert len(seen) > 1


def test_a_usable_factor_is_kept_until_another_would_end_sooner():
    def rival(steps, **asked):
        return rule.next_candidate(
            attempt(Flaw.NONE, 0.02, asked=asked, outlook={"counted": COUNTED}, steps=steps, **TREE)
        )

    assert rival(25) is None
    assert rival(500).settings.dropping == "low rank"
    assert rival(25, solves=1000).settings.dropping == "none"


def test_its_rival_costs_more_than_all_that_is_abandoned():
    slow = attempt(Flaw.NONE, 0.02, outlook={"counted": COUNTED}, steps=9999, **TREE)
    cheapest = rule.next_candidate(slow)
    wasteful = replace(slow, outlook=replace(slow.outlook, abandoned=slow.model.factoring(cheapest)))
    assert slow.model.factoring(rule.next_candidate(wasteful)) > 1.3 * slow.model.factoring(cheapest)


def test_what_the_disk_cannot_hold_is_no_rival_and_no_reserve():
    slow = attempt(Flaw.NONE, 0.02, outlook={"counted": COUNTED}, steps=9999, **TREE)
    assert rule.next_candidate(slow) and rule.has_reserve(slow, Flaw.BREAKDOWN)
    cramped = replace(slow, free_disk=2 * LOOSE.nbytes)
    assert rule.next_candidate(cramped) is None and not rule.has_reserve(cramped, Flaw.BREAKDOWN)


@pytest.mark.parametrize(("steps", "tau"), [(1, 0.125), (1000, 0)])
def test_a_new_kind_is_one_class_and_wins_only_by_the_model(tmp_path, monkeypatch, steps, tau):
    class Newcomer(Kind):
        def first(self, outset, best):
            yield outset.unfilled(with_tolerance(outset.settings, 0.125)).with_steps(steps)

    monkeypatch.setattr(kinds, "KINDS", (*kinds.KINDS, Newcomer()))
    assert ooc_ilu.plan(laplacian(30)).tau1 == tau


@pytest.mark.parametrize("counted", [None, COUNTED])
def test_an_outlook_survives_its_record(counted):
    outlook = Outlook(LOOSE, counted, abandoned=1.5e9, revisions=2, is_last_resort=True, may_need_tree=True)
    assert Outlook.from_record(outlook.to_record()) == outlook
