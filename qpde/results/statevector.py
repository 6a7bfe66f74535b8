"""Field values, eigenvalues and eigenfunctions from the amplitudes of a statevector.

Phase estimation leaves Σ_y |y⟩⊗φ_y. The reading y of the clock register stands for an eigenvalue, and has
the probability ‖φ_y‖². Near an eigenvalue, φ_y is close to a multiple of its eigenvector (Li, §1.8, §2.4).
"""

import numpy as np

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.compiler.clock import Clock, strongest
from qpde.compiler.construction import Construction
from qpde.discretize.fields import Field
from qpde.readout.decoder import Readings


def spectrum_readings(built: Construction, clock: Clock, state: Array) -> Readings:
    """The eigenvalues that the clock shows, and the eigenfunction of the most probable one.

    The state is that of the successful runs, without the qubits of the flags.
    """
    by_reading = state.reshape(clock.ticks, -1)
    indices = np.concatenate([field.indices() for field in built.fields.values()])
    spectrum, modes = np.sum(abs(by_reading) ** 2, axis=1), by_reading[:, indices]
    success = float(spectrum.sum())
    spectrum /= success
    modes = modes / np.sqrt(success)
    peaks = clock.peaks(spectrum)
    functions = eigenfunctions(built, clock, modes, strongest(peaks).window)
    return Readings(functions, {}, peaks, success, spectrum=spectrum, modes=modes)


def eigenfunctions(
    built: Construction, clock: Clock, modes: Array, window: tuple[float, float]
) -> dict[str, Array]:
    """The principal component of the mixed state that postselecting a window leaves, by field, of L² norm 1.

    It has the phase of the likeliest reading, which is that of the trial function's part in it.
    """
    rows = modes[clock.within(window)]
    if not np.linalg.norm(rows) > 1e-4:
        raise InputError(
            f"window: the trial function has no weight between {window[0]:g} and {window[1]:g}; "
            "take the window of one of `eigenvalues`, or another data.initial"
        )
    principal = np.linalg.svd(rows, full_matrices=False)[2][0]
    overlap = np.vdot(principal, rows[np.linalg.norm(rows, axis=1).argmax()])
    ends = np.cumsum([field.nodes.box.size for field in built.fields.values()])
    parts = np.split(principal * np.exp(1j * np.angle(overlap)), ends[:-1])
    return {name: field_values(f, part) for (name, f), part in zip(built.fields.items(), parts, strict=True)}


def field_values(field: Field, entries: Array) -> Array:
    """A field's physical values, in the shape of its grid, from its entries in the encoded vector."""
    values = field.factors() * entries
    return field.nodes.shaped(values.real if field.real else values)
