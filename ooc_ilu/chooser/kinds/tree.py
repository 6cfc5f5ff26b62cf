"""An elimination tree after all, for a matrix that is no near field, or that a coarse level does not serve."""

from collections.abc import Iterator
from dataclasses import replace

from ooc_ilu import tuned
from ooc_ilu.chooser.attempt import Attempt, Flaw
from ooc_ilu.chooser.candidate import Candidate
from ooc_ilu.chooser.kind import Kind
from ooc_ilu.chooser.outset import Outset
from ooc_ilu.planner.layout import PanelKind


class Tree(Kind):
    def first(self, outset: Outset, best: Candidate | None) -> Iterator[Candidate]:
        if (outset.may_need_tree or outset.layout.panel_kind is PanelKind.PARTS) and best is None:
            yield replace(outset.unfilled(outset.settings), needs_tree=True)

    def after(self, attempt: Attempt) -> Iterator[Candidate]:
        dropping_failed = attempt.is_too_weak and attempt.settings.dropping == "rows"
        fills_in = Flaw.OUTGROWN in attempt.flaws and not attempt.outlook.revisions  # later sizes are only guessed
        is_belied = dropping_failed or fills_in or Flaw.NO_NEAR_FIELD in attempt.flaws
        is_no_near_field = attempt.outlook.may_need_tree and is_belied
        if is_no_near_field or (attempt.settings.coarse and attempt.is_too_weak):
            yield replace(attempt.guessed(attempt.settings, tuned.GROWTH.tree), needs_tree=True)
