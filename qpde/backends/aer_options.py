"""The check of the options that a user gives to Aer. Aer reads most of them only when it runs a circuit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerError, AerSimulator
from qiskit_aer.noise import NoiseModel

from qpde._errors import InputError
from qpde.problems.names import suggestion

_WORDS = {
    "precision": ("double", "single"),
    "mps_sample_measure_algorithm": ("mps_heuristic", "mps_probabilities", "mps_apply_measure"),
    "mps_swap_direction": ("mps_swap_left", "mps_swap_right"),
    "extended_stabilizer_sampling_method": ("resampled_metropolis", "metropolis", "norm_estimation"),
}
_SWITCHES = ("accept_distributed_results", "memory")
_REALS = ("validation_threshold",)
"""These two lists hold the options whose default, None, does not show their type. The others are counts."""
_LARGEST = 2**63 - 1


def checked_simulator(options: Mapping[str, Any]) -> AerSimulator:
    """Aer's simulator with these options. A name or a value that Aer cannot use is refused."""
    defaults = dict(AerSimulator._default_options()) if options else {}
    for key, value in options.items():
        if key not in defaults:
            hint = suggestion(str(key), list(defaults), "See AerSimulator.")
            raise InputError(f"backend: Aer has no option {key!r}. {hint}")
        if value is not None and (expected := _unmet(key, value, defaults[key])):
            raise InputError(f"backend: Aer's option {key} expects {expected}, got {value!r}.")
    given = {key: value for key, value in options.items() if value is not None}
    try:
        simulator = AerSimulator(**given)
        if given.keys() - {"method", "noise_model"}:  # Aer knows best which combinations it refuses
            simulator.run(QuantumCircuit(1), shots=1).result()
    except (AerError, RuntimeError, TypeError, ValueError) as error:
        reason = str(getattr(error, "message", error)).strip().partition("\n")[0].rstrip(".")
        raise InputError(f"backend: Aer refuses its options ({', '.join(given)}): {reason}.") from None
    return simulator


def _unmet(key: str, value: object, default: object) -> str | None:
    """What an option's value has to be, or None if the value is that."""
    if key == "method":
        return None  # Aer lists the methods itself
    if key == "device" or key in _WORDS:
        words = _WORDS.get(key) or AerSimulator().available_devices()
        where = " (this installation of Aer has no other; a GPU needs qiskit-aer-gpu)" * (key == "device")
        return None if isinstance(value, str) and value in words else " or ".join(words) + where
    if key == "noise_model":
        return None if isinstance(value, NoiseModel) else "a NoiseModel, which only Python can give"
    if key == "executor":
        return None if hasattr(value, "submit") else "an executor, which only Python can give"
    if isinstance(default, bool) or key in _SWITCHES:
        return None if isinstance(value, int | np.bool_) and value in (0, 1) else "true or false"
    real, least = isinstance(default, float) or key in _REALS, -(key == "max_memory_mb")  # −1 lifts the limit
    if isinstance(value, int | float | np.integer | np.floating) and least <= value <= _LARGEST:
        return None if real or value == int(value) else "a whole number"
    return "a number of at least 0" if real else "a whole number of at least 0"
