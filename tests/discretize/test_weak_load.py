"""The weak form of a load adds up to the load, for every kind of operator, side and spike."""

import numpy as np
import pytest
from scipy import sparse

from qpde import PDE, Elasticity, Grid, Poisson
from qpde.discretize.build import discretize
from qpde.discretize.grids.gram import GramOperator
from qpde.discretize.lifting import without_sides
from qpde.discretize.solids.solution_bound import mode_rates
from qpde.discretize.weak_load import WeakLoad, size_of, stiffest_grids
from qpde.tensors.samples import Samples

STRIP = {"top": {"dirichlet": "0.3 < x < 0.6"}, "left": {"robin": 2, "flux": 1}, "right": {"neumann": -1}}
HOT = {"left": {"dirichlet": 1}}
MIXED = {"left": {"dirichlet": "1 + y"}, "top": {"robin": 3, "flux": "x"}, "bottom": {"dirichlet": -2}}
WINDY = "0 = div((1 + x)*grad(u)) - (y - 0.4)*u_x - x*u_y + 3*u"
PAIR = ["0 = div((1 + x)*grad(u)) - u + v_y", "0 = laplace(v) + 2*u - dx((1 + x*y)*u) - v_x"]
PLANE = Grid([40, 21], lengths=[1, 0.8])

PROBLEMS = {
    "layers": Poisson(PLANE, diffusion="where(y < 0.5, 1, 4)", reaction="x", boundary=STRIP),
    "spot": Poisson(Grid([64, 300]), boundary={"left": {"dirichlet": "exp(-30*(y - 0.3)^2)"}}),
    "cube": Poisson(Grid([6, 20, 20]), diffusion="1 + x*y", boundary=HOT),
    "well": Poisson(Grid([70, 70]), source="delta(x - 0.31)*delta(y - 0.9)", boundary={"top": "neumann"}),
    "ring": Poisson(Grid([9]), source="delta(x - 0.95) + x", reaction=1, boundary="periodic"),
    **{
        scheme: PDE(PLANE, WINDY, boundary=MIXED, scheme=scheme)
        for scheme in ("upwind", "centered", "fitted")
    },
    "conserved": PDE(PLANE, "0 = laplace(u) - dx((y - 0.4)*u) - dy(x*u)", boundary=MIXED),
    "pair": PDE(PLANE, PAIR, boundary={"u": MIXED, "v": MIXED}),
    "tensor": Poisson(PLANE, diffusion=[["2 + x", 0.5], [0.5, 1]], reaction=1, boundary=MIXED),
    "lid": Elasticity(
        PLANE, young="1 + y", boundary={"top": {"dirichlet": [1, "x"]}, "left": {"neumann": [1, 2]}}
    ),
    "block": Elasticity(Grid([5, 20, 6]), boundary={"bottom": {"dirichlet": [1, 0, "z"]}}),
}


def weak_load_of(problem, shift):
    system = discretize(problem)
    operator = system.operator
    source = without_sides(system).load()
    return system, WeakLoad(operator, system.unknowns, Samples.full(shift, operator.box), 0.0, source)


def total(blocks, place, size):
    return sum((term.flat() for term in blocks.get(place, ())), np.zeros(size))


def differences(axes, r):
    sizes = [len(axis.nodes) for axis in axes]
    below, above = (sparse.eye_array(int(np.prod(part))) for part in (sizes[:r], sizes[r + 1 :]))
    return sparse.kron(above, sparse.kron(axes[r].difference(), below))


def forces_of_modes(operator, slopes):
    """G† times the strain of the modes."""
    cells = operator.strains[0][0].coefficient.box.size
    norms = np.linalg.norm(mode_rates(operator.axes), axis=1)
    places = [(mode, k) for mode in range(len(norms)) for k in range(operator.components)]
    modes = np.array([total(slopes, place, cells) / (norms[place[0]] or 1) for place in places])
    strains = [sum(p.local @ modes * p.coefficient.flat() for p in parts) for parts in operator.strains]
    strain = np.concatenate(strains).ravel()
    return operator.gradient()[: len(strain)].T @ strain


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_parts_add_up_to_the_load(name):
    system, weak = weak_load_of(PROBLEMS[name], 20.0)
    operator, size = system.operator, system.operator.nodes.box.size
    is_gram, fields = isinstance(operator, GramOperator), []
    for k, grid in enumerate(stiffest_grids(operator)):
        fields.append(total(weak.sources, (0, k), size))
        for r, a in enumerate(grid.diffusion):
            flux = total(weak.fluxes, (r, k), a.box.size)
            if not is_gram:
                flux -= a.flat() * total(weak.slopes, (r, k), a.box.size)
            fields[k] += differences(grid.axes, r).T @ flux
    g = np.concatenate([total(weak.lift, (0, k), size) for k in range(operator.components)])
    load = operator.matrix() @ g + 20 * g + np.concatenate(fields)
    if is_gram:
        load -= forces_of_modes(operator, weak.slopes)
    np.testing.assert_allclose(load, system.load().flat(), atol=1e-9)


@pytest.mark.parametrize(
    "data", [{"boundary": HOT}, {"boundary": STRIP}, {"source": "delta(x - 0.3)*delta(y - 0.4)"}]
)
def test_the_parts_grow_as_a_logarithm(data):
    def size(cells):
        _, weak = weak_load_of(Poisson(Grid([cells, cells]), **data), 0.0)
        blocks = (weak.lift, weak.slopes, weak.fluxes, weak.sources)
        return sum(size_of(terms) for part in blocks for terms in part.values())

    assert size(2**30) < 4 * size(2**10)


def test_faint_corners_take_few_terms():
    spot = {"left": {"dirichlet": "exp(-50*(y - 0.3)^2)"}}
    _, load = weak_load_of(Poisson(Grid([2**20] * 2), boundary=spot), 0.0)
    assert len(load.lift[0, 0]) <= 2


@pytest.mark.parametrize("waves", [1, 16])
def test_the_lift_of_a_sine_has_nearly_the_least_energy(waves):
    """The harmonic function with the data sin(kπy) has the energy kπ·coth(kπ)/2."""
    side = {"left": {"dirichlet": f"sin({waves}*pi*y)"}}
    _, load = weak_load_of(Poisson(Grid([2**20] * 2), boundary=side), 0.0)
    energy = sum(size_of(terms) ** 2 for terms in load.slopes.values())
    assert 1 < energy / (waves * np.pi / 2) < 1.3
