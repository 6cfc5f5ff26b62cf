"""What `plan` and `factor` both start with: analyse the matrix, sample it, and choose the first settings."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ooc_ilu.factorization import attempts, tuning
from ooc_ilu.factorization.sample import Sampler, hardest_part
from ooc_ilu.planner.costs import Costs
from ooc_ilu.planner.layout import Layout
from ooc_ilu.planner.problem import Problem


class Beginning(NamedTuple):
    choice: tuning.Choice
    sampler: Sampler  # with the matrix in level order
    costs: Costs | None
    digest: str


def begin(
    problem: Problem,
    scratch: Path,
    threads: int,
    free_disk: float,
    by_tree: bool = False,
    wanted: Callable[[Layout], list[range]] | None = None,
) -> Beginning:
    """A caller who will not factor it all says which panels are `wanted` beside the sample."""
    layout, costs = problem.analyse(threads, by_tree)
    digest, sample = problem.survey.digest, hardest_part(layout, problem.survey.column_counts[layout.column_order])
    only = None
    if wanted and not tuning.is_small(problem.entries):
        only = [layout.span(panels) for panels in (sample, *wanted(layout))]
    sampler = Sampler(problem.ordered(layout, scratch, digest, only), problem.budget, threads, scratch / "sample")
    try:
        return Beginning(attempts.first_choice(problem, costs, sampler, sample, free_disk), sampler, costs, digest)
    except tuning.WrongGuess:
        del sampler, layout
    return begin(problem, scratch, threads, free_disk, True, wanted)
