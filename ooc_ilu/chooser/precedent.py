"""`like=`: the options, the analysis and the choices of an earlier factor, for a new matrix."""

from dataclasses import replace

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.chooser.outset import front_for
from ooc_ilu.chooser.released import options_of, outlook_of
from ooc_ilu.coarse.modes import affordable, most_modes
from ooc_ilu.errors import InputError
from ooc_ilu.planner.options import Request
from ooc_ilu.planner.problem import Problem
from ooc_ilu.store.plan import StoredPlan

UNSUITED = "the factor given as like= does not suit this matrix or these options, so all was chosen anew"
_INHERITED = "blocks", "tau1", "tau2", "form", "dtype", "symmetric", "shift", "kappa", "compression", "solves"
_PARSED = {"shift": complex, "kappa": float}


def inheriting(asked: Request, precedent: StoredPlan) -> Request:
    """The request, with the precedent's options where it has the defaults."""
    earlier = options_of(precedent)
    if earlier["near_null"] and precedent.settings.coarse and asked.near_null is None:
        raise InputError(
            "the factor given as like= was made with near_null, which a store does not keep. Give it again"
        )
    names = [name for name in _INHERITED if _is_default(asked, name) and name in earlier]
    if asked.tau1 is not None or asked.tau2 is not None:  # one alone serves for both
        names = [name for name in names if not name.startswith("tau")]
    if _is_default(asked, "ordering") and earlier.get("ordering") in ("geometric", "dissection", "rcm"):
        names.append("ordering")
    return asked._replace(**{name: _PARSED.get(name, lambda value: value)(earlier[name]) for name in names})


def _is_default(asked: Request, name: str) -> bool:
    value = getattr(asked, name)
    default = Request._field_defaults[name]
    return (value is None or np.isscalar(value)) and bool(value == default)


def borrowed_plan(precedent: StoredPlan, problem: Problem) -> StoredPlan | None:
    """The precedent's plan for this problem, or None if it does not suit."""
    settings = precedent.settings
    budget = problem.budget
    earlier = options_of(precedent)
    options = problem.options.summary()
    same = [*_INHERITED, *["ordering"] * (options["ordering"] != "auto")]
    if precedent.layout.n != budget.n or any(options[name] != earlier.get(name) for name in same):
        return None
    if budget.complex_factor != precedent.matrix["dtype"].startswith("complex") | bool(settings.shift_imag):
        return None
    if not 1 / tuned.LIKE_ENTRIES <= problem.survey.entries / precedent.matrix["entries"] <= tuned.LIKE_ENTRIES:
        return None
    if settings.coarse and budget.least_to_coarsen(most_modes(affordable(problem.options, budget))) > budget.total:
        return None
    layout = problem.borrow(precedent.layout)
    if layout is None or (settings.pivoting == "definite" and not problem.is_positive):
        return None
    settings = replace(settings, front=front_for(layout, budget), positive=settings.positive and problem.is_positive)
    outlook = replace(outlook_of(precedent), abandoned=0, is_borrowed=True)
    choices = ["the analysis and the choices are those of the factor given as like="]
    return StoredPlan(
        layout, settings, problem.identity, options, choices, precedent.expected_bytes, "", outlook.to_record()
    )
