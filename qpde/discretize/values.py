"""Checks on the sampled values of coefficients and data, on grids and on meshes alike."""

from collections.abc import Iterable

import numpy as np

from qpde._errors import InputError, NotApplicableError
from qpde.tensors.samples import Samples

ROUNDING = 1e-14
"""A value this small against the peak of a coefficient counts as zero."""


def require_real(key: str, imaginary: float, peak: float) -> None:
    """Refuse a coefficient whose greatest imaginary part is more than rounding beside its `peak`."""
    if imaginary > ROUNDING * peak:
        raise InputError(f"{key}: a coefficient must be real, but this is complex. Give real values.")


def require_robin(key: str, least: float, peak: float) -> None:
    """Refuse a Robin coefficient that is negative by more than rounding."""
    if least < -ROUNDING * peak:
        raise InputError(
            f"{key}: a Robin coefficient cannot be negative, but it falls to {least:.6g}. The "
            "condition is a ∂u/∂n + r u = g with n pointing outward: check the sign of r."
        )


def require_factor(key: str, least: float, size: float = 0.0) -> None:
    """Refuse a reaction that has no real root, unless rounding in values of some `size` explains that."""
    if least < -ROUNDING * size:
        raise NotApplicableError(f"{key} falls to {least:.6g}, and A = G†G needs it non-negative")


def real_valued(values: Samples) -> Samples:
    """A coefficient with a real type."""
    if values.is_real:
        return values
    require_real(values.key, values.map(np.imag).peak(), values.peak())
    return values.map(np.real)


def positive_valued(values: Samples) -> Samples:
    """A real coefficient, which is refused unless it is above zero everywhere."""
    real = real_valued(values)
    if (least := real.bounds()[0]) <= 0:
        raise InputError(f"{real.key}: it falls to {least:.6g}. Give values above zero.")
    return real


def without_rounding(values: Samples) -> Samples:
    """Set to zero the values that only rounding makes negative, as it does sin(2π)."""
    if -ROUNDING * values.peak() <= values.bounds()[0] < 0:
        return values.map(lambda entries: np.maximum(entries, 0.0), smooth=True)
    return values


def incompatible(key: str, mean: complex) -> InputError:
    """The refusal of a steady problem whose source and fluxes do not balance, though nothing else can."""
    return InputError(
        f"{key}: the load is not compatible. With no Dirichlet or Robin side and no reaction, source and "
        f"fluxes must have zero mean, but the mean is {mean:.6g}. Subtract {mean:.16g} from the source, or "
        "add a Dirichlet side or a reaction."
    )


def zero_data(keys: Iterable[str]) -> InputError:
    """The refusal of a problem whose solution is zero, since no quantum state holds a zero vector."""
    return InputError(
        f"{' and '.join(dict.fromkeys(keys))}: the data is zero at every unknown, up to rounding, so the "
        "solution is zero and no quantum state holds it. Give data that is not zero, or enough cells to "
        "resolve it."
    )
