"""The methods of estimation, one to a file. Start with moments.py.

Each is a subclass of `Model`. Its file gives its estimating equation, with the label that the
equation has in the book and its number in the source; how it is solved; the covariance of its
estimates; and the tests that hold their level. A label begins with a word from the name of its
chapter's file: eq-estimating-moments is in book/foundations/estimating_dispersion.md.
"""

from ..models.family import Family
from .brooks import Brooks
from .eql import ExtendedQuasiLikelihood
from .likelihood import MaximumLikelihood
from .model import Model
from .moments import Moments
from .pseudo_likelihood import PseudoLikelihood
from .quadratic import Quadratic

_EVERY: tuple[type[Model], ...] = (
    MaximumLikelihood,
    Moments,
    PseudoLikelihood,
    ExtendedQuasiLikelihood,
    Quadratic,
    Brooks,
)
METHODS = {kind.method: kind for kind in _EVERY}


def methods_for(family: Family) -> list[str]:
    """The names of those that can fit a family."""
    return [name for name, kind in METHODS.items() if kind.can_fit(family)]
