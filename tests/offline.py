"""Importing this makes a real `QiskitRuntimeService` impossible, whenever the runtime is loaded.

The channel "local" still works, since it gives an object of another class.
"""

import sys
from importlib.machinery import PathFinder

import pytest

MODULE = "qiskit_ibm_runtime.qiskit_runtime_service"


def refuse(*arguments, **keys):
    pytest.fail("a test tried to contact IBM")  # no `except Exception` catches this


class Disarming:
    def find_spec(self, name, path, target=None):
        if name != MODULE:
            return None
        spec = PathFinder.find_spec(name, path)
        load = spec.loader.exec_module

        def load_and_disarm(module):
            load(module)
            module.QiskitRuntimeService.__init__ = refuse

        spec.loader.exec_module = load_and_disarm
        return spec


sys.meta_path.insert(0, Disarming())
if MODULE in sys.modules:
    sys.modules[MODULE].QiskitRuntimeService.__init__ = refuse
