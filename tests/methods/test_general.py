import numpy as np
import pytest
from scipy.linalg import expm

import qpde

METHODS = ["lchs", "schrodingerization", "moment", "history", "taylor"]
NODES = np.arange(1, 4) / 4
LAPLACIAN = 16 * (2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1))


def heat(**keys):
    return qpde.Heat(qpde.Grid([4]), **{"initial": "x", "time": 0.03, "tolerance": 2e-2, **keys})


def exact(time, reaction=0.0, source=0.0):
    operator = LAPLACIAN + reaction * np.eye(3)
    steady = np.linalg.solve(operator, np.full(3, source))
    return steady + expm(-time * operator) @ (NODES - steady)


@pytest.mark.parametrize("method", METHODS)
def test_heat_with_a_source(method):
    found = qpde.run(qpde.compile(heat(source=10), method)).fields["u"]
    norm = np.linalg.norm(NODES) + 0.03 * 10 * 3**0.5
    assert np.linalg.norm(found - exact(0.03, source=10)) <= 2e-2 * norm


@pytest.mark.parametrize("method", METHODS)
def test_growth_is_priced_in_the_report(method):
    program = qpde.compile(heat(reaction=-20), method)
    assert np.linalg.norm(qpde.run(program).fields["u"] - exact(0.03, -20)) <= 2e-2 * np.linalg.norm(NODES)
    least = np.linalg.eigvalsh(LAPLACIAN)[0]
    assert np.exp(0.03 * (20 - least)) * 0.999 <= program.cost().details["shift_price"] <= np.exp(0.03 * 20)
    assert any("shifted" in note for note in program.cost().notes)


def test_variable_diffusion_with_neumann_ends():
    result = qpde.run(qpde.compile(heat(diffusion="1 + x", boundary="neumann", time=0.005), "lchs"))
    assert result.errors["algorithm"] <= 2e-2


@pytest.mark.parametrize("times", [[0.01, 0.02, 0.03], [0.0123, 0.03]])
def test_history_holds_all_its_times(times):
    program = qpde.compile(heat(time=times), "history")
    fields = qpde.run(program).fields
    for time in times:
        found = fields["u" if time == times[-1] else f"u(t={time})"]
        assert np.linalg.norm(found - exact(time)) <= 2e-2 * np.linalg.norm(NODES)
    if len(times) == 3:  # one linear system serves all three
        assert program.cost().queries <= 2 * qpde.compile(heat(), "history").cost().queries


@pytest.mark.parametrize("method", METHODS)
def test_a_huge_grid_is_counted(method):
    report = qpde.compile(qpde.Heat(qpde.Grid([1 << 16]), initial=1, time=0.01), method).cost()
    assert report.queries > 0.01 * 2 * 4**16
