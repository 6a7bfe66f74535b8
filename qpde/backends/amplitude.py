"""Running iterative amplitude estimation (Grinko, Gacon, Zoufal and Woerner, arXiv 1912.05559)."""

from collections.abc import Callable, Sequence
from functools import lru_cache

from qiskit import QuantumCircuit

from qpde import _limits
from qpde._errors import LimitError
from qpde.backends.device import Backend, Device, checked_shots
from qpde.primitives._amplification import Good, good_conditions
from qpde.primitives._foreign import Unitary, as_block
from qpde.problems.checks import positive
from qpde.readout.cost import LAST_STEP_ROUNDS, sensitivities
from qpde.readout.estimate import Estimate, Estimator, Sum
from qpde.readout.iterative import ROUND_SHOTS, refine
from qpde.readout.measurement import Experiment
from qpde.readout.probes import Probe, where


def estimate_probability(
    prepare: Unitary,
    good: Good,
    precision: float,
    *,
    shots: int = ROUND_SHOTS,
    seed: int | None = None,
    backend: Backend = None,
) -> Estimate:
    """The probability p that a circuit's qubits hold the bits in `good`, by amplitude estimation.

    With p = sin²θ, k Grover iterations turn that probability into sin²((2k + 1)θ). Measuring it for growing
    k gives p to within ε in O(1/ε) runs, up to logarithms, where sampling takes O(1/ε²) (Li, §1.10).

    Args:
        prepare: A block, or a Qiskit circuit without measurements. It starts from |0…0⟩.
        good: It maps qubits to the bits whose probability is wanted, as {0: 1}.
        precision: How far the 95% interval may reach to either side.
        shots: The number of runs at each k.
        seed, backend: As for `run`.

    >>> state = qpde.primitives.prepare_state([0.6, 0.8])
    >>> round(qpde.estimate_probability(state, {0: 1}, 0.002, seed=1).value, 2)
    0.64
    """
    block = as_block(prepare)
    probe = where(block, good_conditions(good, block.width))
    itself = Estimator((Sum(0, ((0, 1),), 1),), real=True)
    return amplitude_estimate(
        [probe], itself, Device(backend, seed), checked_shots(shots), positive(precision, "precision")
    )


def amplitude_estimate(
    probes: Sequence[Probe], formula: Estimator, device: Device, shots: int, precision: float
) -> Estimate:
    """The value of `formula` at the probes' probabilities, to within ±`precision`."""
    rounds = LAST_STEP_ROUNDS * sum(sensitivities(formula, len(probes), 0.5) or ()) / precision
    for probe in probes:
        gates = rounds * probe.grover._count(probe.block._target("aer"))._instructions
        if gates > _limits.CIRCUIT_GATES:
            raise LimitError(
                f"precision: {precision:g} takes circuits of about {gates:.1e} gates, and at most "
                f"{_limits.CIRCUIT_GATES:,} can be built; ask for less, or see `qpde estimate --precision`"
            )
    return refine(formula, [_counter(probe, device, shots) for probe in probes], shots, precision)


def _counter(probe: Probe, device: Device, shots: int) -> Callable[[int], int]:
    """A function from a number of Grover iterations to the number of shots that hit the probe's event."""

    @lru_cache(maxsize=1)
    def circuit(rounds: int) -> QuantumCircuit:
        return device.prepare(Experiment(probe.amplified(rounds), probe.measured))

    return lambda rounds: round(probe.event.hits(device.sample(circuit(rounds), shots)))
