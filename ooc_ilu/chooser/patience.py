"""How long a probe goes on while its course is in doubt."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ooc_ilu import tuned
from ooc_ilu.chooser.attempt import Attempt
from ooc_ilu.chooser.rule import next_candidate
from ooc_ilu.planner.problem import Problem


def patience(attempt: Attempt, problem: Problem, factor_entries: int) -> Callable[[int, int], bool]:
    """Whether the probe takes another step, after so many taken and so many foretold."""
    if attempt.outlook.counted:
        return partial(_is_worth_its_time, attempt)
    matrix_entries = attempt.plan.matrix["entries"]
    if attempt.settings.dropping != "rows" or not problem.looks_like_near_field(matrix_entries):
        return partial(_is_within, tuned.PROBE_STEPS)
    if problem.options.coords is None or problem.stream.dtype.kind != "c":
        return partial(_is_within, tuned.PROBE_STEPS // 2)
    # The steps on a near field are set by the full matrix, so only the probe's size counts. With little fill, the
    # second step on the sample stands for that on the whole.
    most = 2 if factor_entries > tuned.HEAVY_FILL * matrix_entries else 1
    return lambda taken, _: taken < most


def _is_within(most: int, taken: int, foretold: int) -> bool:
    return taken < (2 * most if foretold > tuned.MANY_STEPS / 2 else most)


def _is_worth_its_time(attempt: Attempt, taken: int, foretold: int) -> bool:
    """A probe may take a share of the time of factoring, and a larger one if the factor's fate hangs on it."""
    is_loose = attempt.settings.dropping in ("rows", "all fill")
    if taken < (tuned.LOOSE_PROBE_STEPS if is_loose else tuned.LEAST_PROBE_STEPS):
        return True
    model = attempt.model
    factoring = model.factoring(attempt.in_hand)
    allowance = tuned.PROBE_SHARE * factoring
    if rival := next_candidate(replace(attempt, steps=foretold)):
        # A coarse level is cheap to make, and may stall on a few soft modes before it goes on.
        at_stake = model.factoring(rival) if attempt.settings.coarse else min(factoring, model.factoring(rival))
        allowance = tuned.DECISIVE_PROBE_SHARE * at_stake
    return model.iterating(attempt.in_hand, taken) < max(allowance, tuned.NEGLIGIBLE_TIME)
