"""The public solvers for u′ = Lu + f with a user's own matrix or encoding L (Li, §3.6 and §4.2)."""

from dataclasses import replace

from numpy.typing import ArrayLike
from scipy import linalg

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.discretize.time.pulses import sampled_note
from qpde.encodings._encoding import Encoding
from qpde.encodings._input import read_matrix
from qpde.solvers.flows.choice import solve
from qpde.solvers.flows.flow import Flow
from qpde.solvers.flows.history import history
from qpde.solvers.flows.input import GeneratorLike, SourceLike, as_flow
from qpde.solvers.flows.moments import Triple, moment

GivenTriple = tuple[ArrayLike, ArrayLike, ArrayLike]


def linear_ode(
    generator: GeneratorLike,
    initial: Encoding | ArrayLike | None,
    time: float,
    *,
    source: SourceLike | None = None,
    method: str = "auto",
    tolerance: float = 1e-3,
    growth: float | None = None,
    triple: GivenTriple | None = None,
    output: str = "final",
) -> Encoding:
    """Encode the solution of u′ = Lu + f at T = `time`, for the `generator` L and the `source` f. It is a
    vector, whose circuit starts from |0…0⟩.

    For a constant L it is u(T) = e^{TL}u(0) + ∫₀ᵀ e^{(T − t)L}f(t)dt. L need not be normal (Li, §3.6).

    Args:
        generator: L, as an array, a sparse matrix, an encoding, or a function from a time to an array.
        initial: u(0), as an array or an encoded vector. With a source it may be None.
        time: The final time.
        source: f, as an array, an encoded vector, or a function from a time to an array.
        method: "lchs", "schrodingerization", "moment", "history" or "taylor". "auto" takes the least
            CX count × subnormalization alpha, or at about that cost one that is far easier to simulate.
        tolerance: A bound on the error, relative to ‖u(0)‖ + ∫‖f‖dt. For an encoding its alpha is the norm.
        growth: An upper bound on the eigenvalues of (L + L†)/2. It is computed for up to 1,024 rows, and a
            larger encoding needs it. If it is positive, alpha grows by e^{growth·time}.
        triple: (F, r, l) for "moment": a skew-Hermitian matrix and two vectors with l†F^q r = 1 for the first
            powers q. It is refused unless its error is within the tolerance.
        output: "final", or "history" for u at evenly spaced times from 0 to `time`, one after another and
            each within the tolerance.

    >>> u = qpde.encodings.linear_ode([[-1, 1], [0, -2]], [0, 1], time=1.0, method="taylor")
    >>> qpde.encodings.simulate(u).real.round(2)  # e⁻¹ − e⁻² and e⁻²
    array([0.23, 0.14])
    """
    if not isinstance(output, str) or output not in ("final", "history"):
        raise InputError(f'output: got {output!r}; choose "final" or "history"')
    if initial is None and source is None:
        raise InputError("initial: give it or a source; `propagator` encodes the matrix that takes any")
    flow = as_flow(generator, initial, source, time, tolerance, growth)
    if output == "final":
        return _noted(_solved(flow, method, triple), generator=generator, source=source)
    if method not in ("auto", "history") or triple is not None:
        raise InputError('output: only the method "history" holds the whole history, and it takes no triple')
    whole = _noted(history(flow, whole=True).state, generator=generator, source=source)
    return replace(whole, error=whole.error * (whole.shape[0] / flow.space.size) ** 0.5)


def propagator(
    generator: GeneratorLike,
    time: float,
    *,
    method: str = "auto",
    tolerance: float = 1e-3,
    growth: float | None = None,
    triple: GivenTriple | None = None,
) -> Encoding:
    """Encode the matrix e^{time·L} that takes u(0) to u(time) under u′ = Lu (Li, §3.6).

    For an L(t) it is the time-ordered exponential. `tolerance` is absolute; see `linear_ode` for the rest.

    >>> decay = qpde.encodings.propagator([[-1, 1], [0, -2]], time=1.0, method="taylor")
    >>> qpde.encodings.simulate(decay).real[0].round(2)
    array([0.37, 0.23])
    """
    encoded = _solved(as_flow(generator, None, None, time, tolerance, growth), method, triple)
    if callable(generator):
        return _noted(encoded, generator=generator)

    def exponential() -> Array:
        matrix = generator.matrix() if isinstance(generator, Encoding) else read_matrix(generator).toarray()
        return linalg.expm(time * matrix)

    return encoded._approximating(exponential, 0.0)


def _noted(encoded: Encoding, **given: object) -> Encoding:
    """The encoding, with a note for each argument that is a function of time, and so was only sampled."""
    notes = [sampled_note(key) for key, value in given.items() if callable(value)]
    return replace(encoded, _notes=(*encoded._notes, *notes)) if notes else encoded


def _solved(flow: Flow, method: str, triple: GivenTriple | None) -> Encoding:
    if triple is None:
        return solve(flow, method)[1].state
    if method not in ("auto", "moment"):
        raise InputError(f'triple: it belongs to the method "moment", not to {method!r}')
    return moment(flow, Triple.of(triple)).state
