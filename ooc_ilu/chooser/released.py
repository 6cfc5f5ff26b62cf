"""The outlook of any stored plan. All that the stores of earlier releases need of the chooser stands here."""

import numpy as np

from ooc_ilu.chooser.candidate import Forecast
from ooc_ilu.chooser.outlook import AMOUNT, Counted, Outlook
from ooc_ilu.planner.analysis import looks_like_near_field
from ooc_ilu.planner.costs import Costs
from ooc_ilu.planner.layout import PanelKind
from ooc_ilu.runtime.disk import Json
from ooc_ilu.store.plan import StoredPlan

# Release 0.2 stored its candidates as a "ladder", with times by these constants. They must not follow `tuned`.
_MULTIPLICATION = {"float32": 0.018, "float64": 0.036, "complex64": 0.063, "complex128": 0.126}
_BYTE_WRITTEN = 1.5
_UNKNOWN_FACTORED = 700
_LOW_RANK = {1e-3: (0.9, 1.1), 1e-4: (1.1, 1.35), 1e-5: (1.35, 1.7)}  # entries and multiplications, over the estimates
_LAST_RESORT = -1  # in place of the number of revisions
_BEYOND_ANY_DISK = 1e30  # for the candidates that it left out, as its disk had no room


def outlook_of(plan: StoredPlan) -> Outlook:
    """Raises one of the store's `DAMAGE` if the record makes no sense."""
    record = plan.outlook
    if plan.format == 1:  # judged as its own release would have, so that its levels are kept
        return Outlook(_from_size(plan), by_size_alone=True)
    if "forecast" in record:
        return Outlook.from_record(record)
    if "ladder" in record:
        return _from_ladder(record, plan.layout.n)
    if record.get("revisions") == _LAST_RESORT:
        return Outlook(_from_size(plan), is_last_resort=True)
    revisions = int(_amount(record.get("revisions", 0)))
    return Outlook(_from_size(plan), revisions=revisions, may_need_tree=_was_taken_for_near_field(plan))


def options_of(plan: StoredPlan) -> Json:
    """The caller's options, with the meaning of those that its release did not have."""
    return {"solves": 1, "near_null": None} | plan.options


def _amount(value: float) -> float:
    if not AMOUNT(value):
        raise ValueError(f"its outlook has {value!r} for an amount")
    return value


def _from_size(plan: StoredPlan) -> Forecast:
    entries = plan.expected_bytes / np.dtype(plan.settings.dtype).itemsize
    return Forecast(entries, 0, plan.expected_bytes, None)


def _was_taken_for_near_field(plan: StoredPlan) -> bool:
    options = plan.options
    is_open = options["ordering"] == "auto" and options["form"] != "inverse" and options["tau1"] is None
    is_complex = plan.matrix["dtype"].startswith("complex")
    has_coords = options["coords"] is not None
    has_long_rows = looks_like_near_field(plan.layout.n, plan.matrix["entries"], is_complex, has_coords)
    return plan.layout.panel_kind is PanelKind.COMPACT and is_open and has_long_rows


def _from_ladder(record: Json, n: int) -> Outlook:
    """The first rung is the plan's own. The counts of the tree are worked back from the times of the rungs."""
    forecasts = []
    exact = low_rank = _BEYOND_ANY_DISK, _BEYOND_ANY_DISK
    # The loosest low rank is read last, as the entries of a tighter one may have been cut down to the exact factor's.
    for changes, entries, factoring, steps in reversed(record["ladder"]):
        dtype = changes["dtype"]
        rate = _MULTIPLICATION[dtype]
        overhead = _amount(entries) * np.dtype(dtype).itemsize * _BYTE_WRITTEN + n * _UNKNOWN_FACTORED
        multiplications = max(_amount(factoring) - overhead, 0) / rate
        forecasts.append(Forecast.unpacked(entries, multiplications, _amount(steps), dtype))
        if changes["graded"]:
            size, work = _LOW_RANK[changes["tau1"]]
            low_rank = entries / size, multiplications / work
        elif changes["tau1"] == 0:
            exact = entries, multiplications
    costs = Costs(*exact, *low_rank, largest_panel=0, indices=0)
    _, _, cap, _ = record["effort"]
    return Outlook(forecasts[-1], Counted(costs, int(_amount(cap))), _amount(record["abandoned"]))
