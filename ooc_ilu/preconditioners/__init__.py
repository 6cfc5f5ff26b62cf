"""The field's other preconditioners, in memory: to compare with, and to nest. Each is a SciPy LinearOperator."""

from ooc_ilu.preconditioners.blocks import block_diagonal
from ooc_ilu.preconditioners.frobenius import approximate_inverse
from ooc_ilu.preconditioners.inner import inner_solve
from ooc_ilu.preconditioners.levels_of_fill import ic
from ooc_ilu.preconditioners.no_fill import ilu0

__all__ = ["approximate_inverse", "block_diagonal", "ic", "ilu0", "inner_solve"]
