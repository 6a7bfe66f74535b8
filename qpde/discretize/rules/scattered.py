"""Rules whose points are listed, and derivatives at them from polynomials that are fitted to nearby values.

The fit has one degree more than the derivative, and so it has second order up to the boundary. This is the
polynomial preserving recovery of Zhang and Naga (SIAM J. Sci. Comput. 26, 2005).
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError
from qpde.discretize.fields import Field
from qpde.discretize.meshes.assembled import PointSet, register
from qpde.discretize.rules.rule import EmptySideError, Partial, Region, Rule
from qpde.problems.data import Data
from qpde.problems.expression import evaluate, is_condition, subtrees
from qpde.tensors.samples import Samples

_RIDGE = 1e-4
"""The penalty on a quadratic term of a fit, which decides where its patch is too thin to tell."""
_BATCH = 4096


class Sites(NamedTuple):
    """The `places` where a field has a value, each with the number of its `unknown` or else −1 and data."""

    places: Array
    unknown: Indices
    data: Array


def monomials(orders: Sequence[int]) -> list[tuple[int, ...]]:
    """The exponents of the polynomial that is fitted for a derivative."""
    degree = max(sum(orders) + 1, 2)
    return [powers for powers in product(range(degree + 1), repeat=len(orders)) if sum(powers) <= degree]


def fitted(arms: Reals, patches: Indices, orders: tuple[int, ...], count: int) -> sparse.csr_array:
    """The matrix from `count` sites to a derivative at some points, by weighted least squares.

    `patches[point]` numbers its sites, with −1 for none, and `arms[point]` leads to each of them.
    """
    powers, is_site = monomials(orders), patches >= 0
    penalties = np.diag([_RIDGE * 10.0 ** (sum(p) - 2) if sum(p) > 1 else 0.0 for p in powers])
    rows = []
    for start in range(0, len(arms), _BATCH):
        used = is_site[start : start + _BATCH]
        local = arms[start : start + _BATCH] * used[..., None]
        extent = np.maximum(abs(local).max(axis=1, keepdims=True), 1e-300)
        local /= extent
        closeness = used / (0.1 + (local**2).sum(axis=2))
        design = closeness[..., None] * (local[:, :, None] ** np.array(powers)).prod(axis=3)
        design = np.concatenate([design, np.broadcast_to(penalties, (len(design), *penalties.shape))], axis=1)
        shares = np.linalg.pinv(design)[:, powers.index(orders), : used.shape[1]] * closeness
        rows.append(shares * math.prod(map(math.factorial, orders)) / (extent**orders).prod(axis=2))
    entries = np.vstack(rows)[is_site], (np.nonzero(is_site)[0], patches[is_site])
    return sparse.csr_array(entries, shape=(len(arms), count))


def conditions_at(points: Reals, coefficients: Sequence[Data]) -> list[Array]:
    """Whether each condition in the coefficients' formulas holds. A fit must not reach across their jumps."""
    trees = [data.formula.tree for data in coefficients if data.formula]
    tests = {node for tree in trees for node in subtrees(tree) if is_condition(node)}
    return [np.broadcast_to(evaluate(test, list(points.T), 0.0) != 0, len(points)) for test in tests]


class Scattered(Rule):
    """A rule with a list of `points`. On a side they have `normals`."""

    def __init__(self, points: Reals, weights: Reals, normals: Reals | None = None) -> None:
        if not len(points):
            raise EmptySideError("the shape does not reach this side. Name another.")
        self.points, self.normals = points, normals
        self.box = register(0, len(points), len(points))
        self.weights = Samples.of(weights, self.box)
        self._splits: dict[tuple[int, tuple[int, ...]], tuple[sparse.csr_array, Array]] = {}

    @abstractmethod
    def _sites(self, field: Field) -> Sites: ...

    @abstractmethod
    def _on_sites(self, sites: Sites, orders: tuple[int, ...]) -> sparse.csr_array:
        """The matrix from the values at the sites to a derivative at the points."""

    def _split(self, partial: Partial) -> tuple[sparse.csr_array, Array]:
        """The matrix D on the unknowns, and the share k of the data."""
        key = id(partial.field), partial.orders
        if key not in self._splits:
            sites = self._sites(partial.field)
            whole, own = self._on_sites(sites, partial.orders), np.flatnonzero(sites.unknown >= 0)
            shape = len(sites.unknown), partial.field.nodes.box.size
            picked = sparse.csr_array((np.ones(len(own)), (own, sites.unknown[own])), shape=shape)
            self._splits[key] = sparse.csr_array(whole @ picked), whole @ sites.data
        return self._splits[key]

    def coefficient(self, data: Data, time: float, along: int | None = None) -> Samples:
        return Samples.of(data.evaluate(list(self.points.T), time), self.box, data.key)

    def normal(self, r: int) -> Samples:
        if self.normals is None:
            raise InputError("this group lies inside the mesh, so it has no outward normal. Write n out.")
        return Samples.of(self.normals[:, r], self.box)

    def known(self, partial: Partial) -> Samples:
        return Samples.of(self._split(partial)[1], self.box)

    def row(self, partial: Partial, values: Samples) -> Samples:
        nodes = partial.field.nodes
        return Samples.of(self._split(partial)[0].T @ values.flat() / nodes.mass.flat(), nodes.box)

    def matrix(self, left: Partial, right: Partial, values: Samples) -> sparse.csr_array:
        first, second = (
            self._split(p)[0] @ sparse.diags_array(1 / p.field.nodes.root_mass.flat()) for p in (left, right)
        )
        return sparse.csr_array(first.T @ sparse.diags_array(values.flat()) @ second)


class OnPoints(Scattered):
    """The nodes' own rule, for values without cells around them. It knows no derivative and no side."""

    def __init__(self, region: Region, nodes: PointSet) -> None:
        self._chosen = np.arange(len(nodes.places))
        if region.at is not None:
            self._chosen = np.linalg.norm(nodes.places - region.at, axis=1).argmin(keepdims=True)
        super().__init__(nodes.places[self._chosen], nodes.weights if region.at is None else np.ones(1))

    def _sites(self, field: Field) -> Sites:
        places = field.nodes.points()
        return Sites(places, np.arange(len(places)), np.zeros(len(places)))

    def _on_sites(self, sites: Sites, orders: tuple[int, ...]) -> sparse.csr_array:
        return sparse.csr_array(sparse.eye_array(len(sites.places), format="csr")[self._chosen])
