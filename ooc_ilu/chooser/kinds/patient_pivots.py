"""An exact factor whose pivots are delayed for as long as they need, or never pinned; and back, if that fails."""

from collections.abc import Iterator
from dataclasses import replace

from ooc_ilu.chooser.attempt import Attempt, Flaw
from ooc_ilu.chooser.candidate import Candidate
from ooc_ilu.chooser.kind import Kind


class PatientPivots(Kind):
    def after(self, attempt: Attempt) -> Iterator[Candidate]:
        before = attempt.settings
        usual = replace(attempt.to_revise, static=attempt.plan.layout.narrow_delays is not None)
        if attempt.flaws & (Flaw.FORCED_PIVOTS | Flaw.FALSE_PINS):
            static = usual.static and Flaw.FORCED_PIVOTS not in attempt.flaws
            pins = usual.pins and Flaw.FALSE_PINS not in attempt.flaws
            yield Candidate(replace(usual, static=static, pins=pins), attempt.outlook.forecast, is_last_resort=True)
        is_patient = (before.static, before.pins) != (usual.static, usual.pins) and before.dropping == "none"
        if is_patient and attempt.outlook.is_last_resort and not attempt.was_finished:
            yield Candidate(usual, attempt.outlook.forecast, is_last_resort=True)
