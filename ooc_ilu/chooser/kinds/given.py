"""The caller's own tolerance. A trial serves only to foretell the size and the steps."""

from collections.abc import Iterator

from ooc_ilu.chooser.candidate import Candidate
from ooc_ilu.chooser.kind import Kind
from ooc_ilu.chooser.outset import Outset
from ooc_ilu.planner.layout import PanelKind


class Given(Kind):
    def first(self, outset: Outset, best: Candidate | None) -> Iterator[Candidate]:
        if outset.options.tau1 is None or best is not None or outset.layout.panel_kind is PanelKind.PARTS:
            return
        if outset.is_past_trying:
            yield outset.unfilled(outset.settings)
        else:
            yield outset.extrapolated(outset.settings, outset.trial(outset.settings))
