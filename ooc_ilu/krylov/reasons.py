"""Why a solve ends, in the words of `SolveResult.reason`."""

CONVERGED = "the true residual met the tolerance"
MAXITER = "not converged in maxiter={} steps"
LONG_RECORD = (
    "not converged in {} steps, short of maxiter, as the cap has no room for the residuals of more; "
    "give more memory, or go on from this x"
)
NOT_FINITE = "{} gave NaN or infinity; check its entries and its scale"
BREAKDOWN = "breakdown: the Krylov space stopped growing, so A or M is singular to working precision"
RECURRENCE = "breakdown: the recurrence met a zero divisor or blew up before it lowered the residual; try gmres"
INDEFINITE = "breakdown: {} is not positive definite, which cg needs; try minres or gmres"
INEXACT = (
    "stagnation: the true residual no longer follows the estimate, "
    "so the tolerance is finer than the accuracy of the product with A allows; raise rtol"
)
STAGNATION = "stagnation: a whole cycle did not lower the residual; try a larger restart or a better preconditioner"

LEAST_GAIN = 1e-6  # a cycle that takes a smaller share off the residual would only be repeated by the next


def of_stall(broke_down: bool, misled: bool) -> str:
    """The reason why a cycle of GMRES gained nothing. It was `misled` if its estimate said otherwise."""
    if broke_down:
        return BREAKDOWN
    return INEXACT if misled else STAGNATION


def complaint_of(reason: str) -> str:
    """A failed solve in words that stand alone."""
    return reason if reason.startswith("not converged") else f"not converged: {reason}"
