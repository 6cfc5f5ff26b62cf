"""What to tell the caller when a factorization fails or turns out poor."""

from ooc_ilu import tuned
from ooc_ilu.chooser.released import options_of, outlook_of
from ooc_ilu.chooser.standard import is_poor
from ooc_ilu.errors import BreakdownError
from ooc_ilu.store.folder import Factor
from ooc_ilu.store.plan import StoredPlan

_SERVES_ITS_RANGE = (
    "The factor serves for a right-hand side in its range, and then the solution is one of many; for any other, no "
    "solve will converge"
)
_MODES_UNUSED = (
    "near_null was not used, as this factor has no coarse level. That needs the default form and ordering, a strong "
    "diagonal, the graph of a mesh, and few modes for the length of a row"
)


def is_exact(plan: StoredPlan) -> bool:
    """Whether a failure can only be the matrix's fault."""
    settings = plan.settings
    whole = settings.form == "schur" or len(plan.layout.levels) == 1
    return whole and settings.double and settings.tau1 == settings.tau2 == 0


def _remedy(plan: StoredPlan) -> str:
    settings = plan.settings
    remedies = {
        "a smaller tau1 and tau2, or leaving them out": settings.tau1 > 0 or settings.tau2 > 0,
        "the schur form": settings.form == "inverse",
        "double precision": not settings.double,
        "a shift such as 0.05j": not settings.shift,
    }
    return "Try " + ", or ".join(remedy for remedy, applies in remedies.items() if applies)


def breakdown(plan: StoredPlan, cause: str) -> BreakdownError:
    if is_exact(plan):
        return BreakdownError(f"the matrix is singular to working precision: {cause}. A shift makes it regular")
    return BreakdownError(f"the matrix is singular, or too hard for these options: {cause}. {_remedy(plan)}")


def singularity(factor: Factor) -> str:
    place = factor.findings.null_vector
    return "the matrix is singular to working precision" + (f": {place}" if place else "")


def warnings_about(factor: Factor) -> list[str]:
    steps = factor.findings.steps or 0
    singular = factor.findings.singular
    found = [f"{singularity(factor)}. {_SERVES_ITS_RANGE}"] if singular else []
    if options_of(factor.plan)["near_null"] and factor.plan.settings.dropping == "rows":
        found.append(_MODES_UNUSED)
    if is_poor(factor.plan, outlook_of(factor.plan), factor.probe, steps, singular):
        verdict = f"its probe is {factor.probe:.2g}, where under {tuned.GOOD_PROBE} is good"
        if steps > tuned.TOO_MANY_STEPS:
            verdict += f", and a solve may take {steps} steps or more"
        found.append(f"the preconditioner is poor: {verdict}. {_remedy(factor.plan)}")
    return found
