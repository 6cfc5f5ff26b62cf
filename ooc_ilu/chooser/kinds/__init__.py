"""The kinds of candidate, one a file."""

from ooc_ilu.chooser.kind import Kind
from ooc_ilu.chooser.kinds.coarse import Coarse
from ooc_ilu.chooser.kinds.definite import Definite
from ooc_ilu.chooser.kinds.double_precision import DoublePrecision
from ooc_ilu.chooser.kinds.dropped_rows import DroppedRows
from ooc_ilu.chooser.kinds.exact import Exact
from ooc_ilu.chooser.kinds.given import Given
from ooc_ilu.chooser.kinds.loose import Loose
from ooc_ilu.chooser.kinds.low_rank import LowRank
from ooc_ilu.chooser.kinds.other_form import OtherForm
from ooc_ilu.chooser.kinds.patient_pivots import PatientPivots
from ooc_ilu.chooser.kinds.threshold_pivoting import ThresholdPivoting
from ooc_ilu.chooser.kinds.tree import Tree

# Those whose cost is counted come before those that need a trial, which can then see whether it would pay.
KINDS: tuple[Kind, ...] = (
    Exact(),
    LowRank(),
    Coarse(),
    Given(),
    Loose(),
    DroppedRows(),
    OtherForm(),
    DoublePrecision(),
    ThresholdPivoting(),
    PatientPivots(),
    Definite(),
    Tree(),
)
