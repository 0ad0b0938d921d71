"""Every reason that `compact` gives for its choice of method, as a value and in words."""

from collections.abc import Hashable, Iterable
from enum import Enum, unique

from sp_thin.runtime.exceptions import each_of, listed
from sp_thin.runtime.spelling import option


@unique
class Why(Enum):
    """The kinds of reason, each with its words.

    {names} and {each} stand for the variables, {0} and so on for the details, and {forced} for the
    option that insists on support points.
    """

    # For the first choice.
    ASKED = "asked for"
    PASSED_SCREENING = "the draws show no funnel, gap or constraint that new points would break{0}"
    THROUGH_MODEL = "new points are made in the model's unconstrained space{0}"

    # Against support points, from what is stored.
    TOO_WIDE = (
        "support points need at most {0} draws or at most {0} varying columns, and there are {1} "
        "and {2}"
    )
    NOT_NUMERIC = "{each} is not a number for each draw"
    FEW_WEIGHTED = "only {0} draws have any weight"
    DIVERGENCES = "{0:,} of the draws diverged, which support points would hide"
    GENERATED = (
        "{each} is a generated quantity, which support points cannot keep; {forced} accepts that"
    )
    MAYBE_GENERATED = (
        "{each} may be a generated quantity, which support points would invent; {forced} accepts "
        "that{0}"
    )
    LOST = "support points would lose {names}; {forced} accepts that{0}"
    STORED_PREDICTIONS = "support points cannot keep the stored {names}; {forced} {0}"

    # From the shape of the draws.
    FEW_DRAWS = "{0} distinct draws are too few to show the posterior's shape"
    RIGID_RULE = "{0}, which new points would not keep"
    MODES = "{each} has separate modes, or wraps around"
    JOINT_MODES = "there are separate modes in {names}"
    POINT_MASS = "{each} has a point mass"
    FUNNEL = "{0} form a funnel"
    NONLINEAR = "{0} are tied nonlinearly, by a curved ridge or a computed quantity"
    JOINT_TAILS = (
        "the posterior is far from normal for {0} points, with heavy joint tails in {names}"
    )
    HEAVY_TAIL = "{each} has a very heavy tail"
    BOUNDARY = "the draws of {names} end abruptly, as at a joint constraint or a funnel's side"
    RIDGE = "the draws of {names} lie on a curved ridge"
    TIGHT_AXIS = "the draws of {names} have an axis too narrow to calibrate"
    MANY_HULLS = "{0} small variables are too many to keep each within its draws' convex hull"
    FEW_POINTS = "{0} new points are too few for so many correlated parameters"

    # From the model.
    UNCHOSEN = "the model cannot judge new points without {names}"
    INEXACT = "{0}, which support points would hold only nearly; {forced} accepts that"
    NOT_REPRODUCED = "support points would lose {names}, as {0}; {forced} accepts that"
    MODEL_FAILS = "{0}"
    REJECTED = "the model rejects {0:,} of {1:,} support points"
    IMPROBABLE = "the model finds {0:,} of the support points far less probable than any draw"

    # From the points that were made.
    FUNC_FAILS = "support points cannot be aimed at {names}, which {0}"
    BROKEN_RULE = "{0}, which new points did not keep"
    OUTLIER = "a support point lay much further out than any draw"
    DENSITY_MEAN = "the support points' mean log density was off by {0:.2f} of its sd"
    DENSITY_SD = "the support points' log density had {0:.2f} times the draws' sd"
    POOR_MARGINS = "real draws matched the margins better than support points"
    WORSE_THAN_THINNING = "{0} were worse than thinning on {1}"


class Reason:
    """A kind of reason, the variables that it is about, and any details."""

    def __init__(self, why: Why, *details: object, names: Iterable[Hashable] = ()) -> None:
        self.why, self.details, self.names = why, details, [str(name) for name in names]

    def __str__(self) -> str:
        names, each, forced = listed(self.names), each_of(self.names), option("method", "support")
        return self.why.value.format(*self.details, names=names, each=each, forced=forced)

    def __repr__(self) -> str:
        return f"{self.why.name}: {self}"
