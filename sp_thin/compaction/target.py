"""What the points aim at."""

from collections.abc import Callable
from typing import NamedTuple

from sp_thin.methods.aimed import Aimed
from sp_thin.methods.draws.flagged import Flagged
from sp_thin.methods.draws.narrow_features import Narrow
from sp_thin.methods.screening.screening import Screening
from sp_thin.numerics.matrix.combinations import Combinations
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.types import Array


class Target(NamedTuple):
    """The draws that the points stand for, and the parts of them that the methods match."""

    sample: Sample  # with any weights from gradients
    screening: Screening  # of the draws as they were sampled
    variables: list[Variable]
    totals: Combinations  # of columns, which span totals and averages
    narrow: Narrow  # those on which real draws, and the first k of any points, are balanced
    auxiliary: Callable[[], Array | None]  # reads the log density and the like, to balance on too
    aimed: Aimed | None  # the outputs of `funcs`, if any varies
    divergent: Flagged | None  # if the result will tell which draws diverged
