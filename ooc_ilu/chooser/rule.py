"""The one rule: take the candidate with the least time to the solutions, of those that the disk can hold.

The factor in hand is a candidate too, whose making costs nothing more. If it has a flaw, it loses to any other.
"""

from dataclasses import replace

from ooc_ilu import tuned
from ooc_ilu.chooser import kinds
from ooc_ilu.chooser.attempt import Attempt, Flaw
from ooc_ilu.chooser.candidate import Candidate, describe
from ooc_ilu.chooser.outset import Outset
from ooc_ilu.planner.layout import Layout, PanelKind


def first_candidate(outset: Outset) -> Candidate:
    offers: list[Candidate] = []
    best = None
    for kind in kinds.KINDS:
        offers += (_on(outset.layout, offer) for offer in kind.first(outset, best))
        best = min(offers, key=outset.model.standing, default=None)
    assert best is not None, "for every layout and all options, some kind makes an offer"
    if outset.counted:
        outset.reasons.extend(_against_exact(outset, best, exact=offers[0]))
    return best


def next_candidate(attempt: Attempt) -> Candidate | None:
    """The candidate to go on with, or None to stay with the attempt."""
    model = attempt.model
    offers = [_on(attempt.plan.layout, offer) for kind in kinds.KINDS for offer in kind.after(attempt)]
    has_run_wild = attempt.settings.graded and attempt.steps > tuned.TOO_MANY_STEPS  # from its raised pivots
    if attempt.outlook.is_last_resort and not has_run_wild:
        offers = [offer for offer in offers if offer.is_last_resort]
    if attempt.flaws:
        return min(offers, key=model.standing, default=None)

    rival = min(_worth_the_waste(attempt, offers), key=model.standing, default=None)
    time_left = model.solving(attempt.in_hand)
    if attempt.steps > tuned.MANY_STEPS and not attempt.settings.coarse:  # whose probe has gone on for longer
        time_left *= tuned.MISTRUST_OF_MANY_STEPS
    return rival if rival and model.total(rival) < time_left else None


def has_reserve(attempt: Attempt, flaw: Flaw) -> bool:
    """Whether another candidate could be made if this attempt were stopped early, for that flaw."""
    successor = next_candidate(replace(attempt, flaws=flaw))
    return successor is not None and not attempt.model.beyond_disk(successor)


def _on(layout: Layout, offer: Candidate) -> Candidate:
    """An offer as it stands with this layout. Parts serve only a coarse level: all else must first be ordered."""
    if layout.panel_kind is not PanelKind.PARTS or offer.settings.coarse:
        return offer
    return replace(offer, forecast=replace(offer.forecast, setup=layout.n * tuned.UNKNOWN_ORDERED), needs_tree=True)


def _worth_the_waste(attempt: Attempt, offers: list[Candidate]) -> list[Candidate]:
    """The offers that cost more than all that they would abandon, so the waste stays under the rest; or the dearest."""
    model = attempt.model
    fitting = sorted((offer for offer in offers if not model.beyond_disk(offer)), key=model.factoring)
    waste = attempt.outlook.abandoned + model.factoring(attempt.in_hand)
    return [offer for offer in fitting if model.factoring(offer) >= tuned.WORTH_THE_WASTE * waste] or fitting[-1:]


def _against_exact(outset: Outset, best: Candidate, exact: Candidate) -> list[str]:
    model = outset.model
    if model.beyond_disk(exact):
        return ["the disk has no room for it"]
    if best is exact:
        return []
    solves = "1 solve" if model.solves == 1 else f"{model.solves} solves"
    share = model.total(best) / model.total(exact)
    return [f"for {solves}, {describe(best.settings)} should take {share:.2f} of its time"]
