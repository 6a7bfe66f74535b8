"""The choice between the trial functions of a box and those of a table."""

from contextlib import suppress

from scipy.linalg import LinAlgError

from qpde._errors import LimitError, NotApplicableError
from qpde.discretize.grids.gram import GramOperator
from qpde.reports.trials.images import Images
from qpde.reports.trials.on_box import BoxImages
from qpde.reports.trials.on_table import TableImages, has_sawtooth
from qpde.reports.trials.operator_forms import OperatorForms
from qpde.reports.trials.space import FEWEST_UNKNOWNS
from qpde.reports.trials.terms import Terms

_QUICK_TABLE = 1 << 14
"""Up to so many unknowns, the sweeps take no longer than the sums over a box."""


def images_of(terms: Terms) -> Images | None:
    """The images of the family that promises more, or else those of the other, if there are any."""
    for family in (TableImages, BoxImages) if _prefers_table(terms) else (BoxImages, TableImages):
        with suppress(NotApplicableError, LimitError, LinAlgError):
            return family(terms)
    return None


def _prefers_table(terms: Terms) -> bool:
    """Sweeps find the singular corners and the kinks that polynomials miss."""
    size = terms.operator.box.size
    if size < FEWEST_UNKNOWNS or has_sawtooth(terms.operator):
        return True
    with suppress(NotApplicableError, LimitError):
        forms = OperatorForms(terms)
        is_singular = isinstance(forms.operator, GramOperator) or not forms.fixed.is_zero
        return bool(forms.shape) or forms.is_rough or (is_singular and size <= _QUICK_TABLE)
    return True
