"""What the chooser knows beyond a plan's settings. The store keeps it, so a resumed run goes on to the same choices."""

import math
from dataclasses import asdict, dataclass
from typing import NamedTuple

from ooc_ilu import tuned
from ooc_ilu.chooser.candidate import Forecast
from ooc_ilu.chooser.cost import CostModel
from ooc_ilu.planner.costs import Costs
from ooc_ilu.planner.options import Options
from ooc_ilu.runtime.disk import Json
from ooc_ilu.runtime.records import check, is_flag, is_record, number, optional, whole

AMOUNT = number(0, math.sqrt(2.0**1023))  # two of them can be multiplied
_FORECAST = {"entries": AMOUNT, "multiplications": AMOUNT, "nbytes": AMOUNT, "steps": optional(AMOUNT)}
_RECORD = {
    "forecast": is_record,
    "costs": optional(is_record),
    "cap": optional(AMOUNT),
    "abandoned": AMOUNT,
    "revisions": whole(),
    "is_last_resort": is_flag,
    "may_need_tree": is_flag,
}


class Counted(NamedTuple):
    """The basis of a choice by time: the costs of a tree are known, and the tolerance is ours."""

    costs: Costs
    cap: int  # of the run that chose first. Elsewhere the cap must not change the choice


@dataclass(frozen=True)
class Outlook:
    forecast: Forecast  # of the plan's own settings
    counted: Counted | None = None
    abandoned: float = 0  # the time of the finished attempts before this one
    revisions: int = 0
    is_last_resort: bool = False
    may_need_tree: bool = False  # the matrix got compact panels only because it looks like a near field
    is_borrowed: bool = False  # from another matrix, so any failure leads to an analysis of its own
    by_size_alone: bool = False  # the rule of format 1, which is never stored

    @property
    def steps(self) -> int | None:
        return None if self.forecast.steps is None else round(self.forecast.steps)

    def to_record(self) -> Json:
        return {
            "steps": self.steps,
            "forecast": asdict(self.forecast),
            "costs": self.counted and self.counted.costs._asdict(),
            "cap": self.counted and self.counted.cap,
            "abandoned": self.abandoned,
            "revisions": self.revisions,
            "is_last_resort": self.is_last_resort,
            "may_need_tree": self.may_need_tree,
            "is_borrowed": self.is_borrowed,
        }

    @classmethod
    def from_record(cls, record: Json) -> "Outlook":
        """Raises KeyError, TypeError or ValueError if the record makes no sense."""
        check(record, _RECORD, {"is_borrowed": is_flag})
        fields = record["forecast"]
        check(fields, _FORECAST, {"setup": AMOUNT})
        counted = None
        if record["costs"] is not None:
            check(record["costs"], dict.fromkeys(Costs._fields, AMOUNT))
            counted = Counted(Costs(**record["costs"]), int(record["cap"]))
        flags = record["is_last_resort"], record["may_need_tree"], record.get("is_borrowed", False)
        return cls(Forecast(**fields), counted, record["abandoned"], record["revisions"], *flags)


def cost_model(n: int, matrix_entries: int, options: Options, counted: Counted | None, free_disk: float) -> CostModel:
    if counted is None:
        return CostModel(n, matrix_entries, options.solves, free_disk, least_steps=tuned.TYPICAL_STEPS)
    least_steps = tuned.COARSE_STEPS if options.is_coarse else 0
    return CostModel(n, matrix_entries, options.solves, free_disk, counted.cap, least_steps)
