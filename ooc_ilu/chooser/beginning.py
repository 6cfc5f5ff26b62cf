"""What `plan` and `factor` both start with: analyse the matrix, sample it, and choose the first candidate."""

from collections.abc import Callable
from typing import NamedTuple

from ooc_ilu.chooser import rule
from ooc_ilu.chooser.candidate import Candidate
from ooc_ilu.chooser.kinds.exact import may_be_negligible
from ooc_ilu.chooser.outlook import Outlook
from ooc_ilu.chooser.outset import Outset
from ooc_ilu.factorization.sample import Sampler, hardest_part
from ooc_ilu.planner.layout import Layout, PanelKind
from ooc_ilu.planner.problem import Problem
from ooc_ilu.planner.traits import Analysis
from ooc_ilu.runtime.disk import Json
from ooc_ilu.runtime.temporary import Scratch


class Beginning(NamedTuple):
    outset: Outset
    candidate: Candidate
    identity: Json  # of the matrix

    @property
    def outlook(self) -> Outlook:
        return Outlook(self.candidate.forecast, self.outset.counted, may_need_tree=self.outset.may_need_tree)


def begin(
    problem: Problem,
    scratch: Scratch,
    threads: int,
    free_disk: float,
    after: PanelKind | None = None,
    wanted: Callable[[Layout], list[range]] | None = None,
) -> Beginning:
    """Begin, or begin again `after` panels of a kind that would not do.

    A caller who will not factor it all says which panels are `wanted` beside the sample.
    """
    analysis = problem.analyse(threads, scratch, after)
    layout = analysis.layout
    identity = problem.identity
    sample = hardest_part(layout, problem.survey.column_counts[layout.column_order])
    only = None
    if wanted and not may_be_negligible(problem.entries):
        only = [layout.span(panels) for panels in (sample, *wanted(layout))]

    def make_sampler(layout: Layout = layout) -> Sampler:
        return Sampler(problem.ordered(layout, scratch, identity["digest"], only), problem.budget, threads, scratch)

    outset = Outset(problem, analysis, make_sampler, sample, free_disk, _about_ordering(analysis))
    candidate = rule.first_candidate(outset)
    if not candidate.needs_tree:
        return Beginning(outset, candidate, identity)
    kind = layout.panel_kind
    forgone = outset.forgone
    del outset, make_sampler, analysis, layout  # the next analysis needs their memory
    beginning = begin(problem, scratch, threads, free_disk, kind, wanted)
    beginning.outset.reasons[:0] = forgone
    return beginning


def _about_ordering(analysis: Analysis) -> list[str]:
    if analysis.layout.panel_kind is PanelKind.DEGREE:
        return ["the graph has no small separator, so the exact factor is out of reach"]
    return []
