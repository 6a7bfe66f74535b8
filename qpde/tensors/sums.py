"""Inner products and extremes of lazy tensors: from all entries if they are few, else from panels' nodes."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import reduce
from operator import mul

import numpy as np

from qpde._arrays import Array, Indices
from qpde._errors import LimitError
from qpde._limits import TABLE_ENTRIES
from qpde._memo import memoized
from qpde.tensors.box import Box
from qpde.tensors.panels import Panels
from qpde.tensors.resolution import Entries, Resolution
from qpde.tensors.terms import Factor, Product, groups, resolution_of
from qpde.tensors.train import ProductRule, Train, by_cross, grid, inner_product, of_table

SMALL_TABLE = 1 << 17
"""Up to this size sums run over every entry, which is exact and loses fewest digits where terms cancel."""
_THINNED = 1 << 18
_SLAB = 1 << 13
_STARTS = 16


def rule_for(
    factors: Iterable[Factor], axes: Sequence[int], box: Box, key: str
) -> tuple[ProductRule, Resolution]:
    """A quadrature rule that resolves all the factors, as panels by descending axis, and their resolution."""
    axes = sorted(axes, reverse=True)
    if box.count(axes) <= SMALL_TABLE:
        return {r: Panels.of(box.ranges[r]) for r in axes}, Resolution()
    resolution = resolution_of(factors, box)
    if any(resolution.cuts.get(r, ()) is None and box.shape[r] > TABLE_ENTRIES for r in axes):
        raise incompressible(key, box, axes, resolution)
    return resolution.panels(box, axes), resolution


def incompressible(key: str, box: Box, axes: Collection[int], resolution: Resolution) -> LimitError:
    """The error for data on `axes` that has no short form, with the cause that its resolution shows."""
    if len(axes) < 2 or any(resolution.cuts.get(r, ()) is None for r in axes):
        cause = (
            "is too rough to compress (it has noise, very many oscillations, or a jump or kink along a curve "
            "that no short polynomial follows or that a stencil crosses)"
        )
        cure = "smooth the data, or write each jump as an inequality between polynomials"
    else:
        cause = f"is smooth between its jumps, if any, but couples {len(axes)} axes too closely to compress"
        cure = "loosen the tolerance, or give a short sum of products of functions of one coordinate"
    return LimitError(
        f"{key}: the data {cause}, and a table of its {box.count(axes):.3g} values is past the limit of "
        f"{TABLE_ENTRIES:,}. Use fewer cells, {cure}."
    )


def size(rule: ProductRule) -> int:
    """The number of nodes of a product rule."""
    return math.prod(len(panels.range if panels.complete else panels.nodes) for panels in rule.values())


def is_tabled(rule: ProductRule) -> bool:
    """Whether to evaluate at all combinations of nodes, rather than by cross approximation."""
    whole = math.prod(len(panels.range) for panels in rule.values())
    return size(rule) <= TABLE_ENTRIES // 4 or whole <= TABLE_ENTRIES


def table(function: Entries, rule: ProductRule) -> Array:
    """The function's values at all combinations of the rule's nodes."""
    return np.broadcast_to(function(grid(rule)), [len(panels.nodes) for panels in rule.values()])


def train(term: Product, rule: ProductRule, resolution: Resolution, box: Box, key: str) -> Train:
    """The term as a tensor train on the rule's nodes. Its factors of a single axis only scale the cores."""
    coupled = Product(1.0, tuple(factor for factor in term.factors if len(factor.axes) > 1))
    part = {r: panels for r, panels in rule.items() if r in coupled.axes}
    found: Train | None = {}
    if part and is_tabled(part):
        found = of_table(table(coupled, part), list(part))
    elif part and all(resolution.cuts.get(r, ()) is not None for r in part):
        found = _thinned(coupled, part) if resolution.curved else by_cross(coupled, part, resolution)
    if found is None or len(found) < len(part):
        raise incompressible(key, box, part, resolution)
    cores: Train = {}
    rank = 1
    for r, panels in rule.items():
        line = Product(1.0 if cores else term.weight, tuple(f for f in term.factors if f.axes == (r,)))
        cores[r] = found.get(r, np.eye(rank)[:, None]) * table(line, {r: panels})[:, None]
        rank = cores[r].shape[2]
    return cores


def _thinned(term: Product, rule: ProductRule) -> Train:
    """An estimate of a term with curved jumps, in which each run of nodes takes the value at its middle."""
    most = round(_THINNED ** (1 / len(rule)))
    runs = {r: math.ceil(len(panels.nodes) / most) for r, panels in rule.items()}
    firsts = {r: np.arange(0, len(rule[r].nodes), run) for r, run in runs.items()}
    middles = [rule[r].nodes.take(firsts[r] + run // 2, mode="clip") for r, run in runs.items()]
    values = term(dict(zip(rule, np.ix_(*middles), strict=True)))
    cores = of_table(np.broadcast_to(values, [len(nodes) for nodes in middles]), list(rule))
    return {r: core[:, np.arange(len(rule[r].nodes)) // runs[r]] for r, core in cores.items()}


def inner(left: Sequence[Product], right: Sequence[Product], box: Box, key: str) -> Array:
    """Σ conj(s)·t over the box for all pairs of terms s and t, by products of sums over groups of axes."""
    terms = [*right, *left]  # in this order, all the rows of a Gram matrix ask for the same sums
    partition = groups(factor for term in terms for factor in term.factors)
    products = np.outer(np.conj([s.weight for s in left]), [t.weight for t in right])
    for axes in partition:
        parts = [term.part(axes) for term in terms]
        distinct = {part: i for i, part in enumerate(dict.fromkeys(parts))}
        numbers = np.array([distinct[part] for part in parts])
        owner = next(factor for part in distinct for factor in part.factors)
        gram = _gram(owner, tuple(distinct), axes, box, key)
        products = products * gram[np.ix_(numbers[len(right) :], numbers[: len(right)])]
    unused = set(range(box.dimension)).difference(*partition)
    return np.asarray(products * float(box.count(unused)))


@memoized
def _gram(_: Factor, parts: tuple[Product, ...], axes: tuple[int, ...], box: Box, key: str) -> Array:
    """The inner products of `parts` over `axes`, summed in slabs that stay in the processor's cache.

    One of their factors remembers them, since the snapshots of a load combine the same parts many times.
    """
    factors = dict.fromkeys(factor for part in parts for factor in part.factors)
    rule, resolution = rule_for(factors, axes, box, key)
    if not is_tabled(rule):
        trains = [train(part, rule, resolution, box, key) for part in parts]
        return np.array([[inner_product(left, right, rule) for right in trains] for left in trains])
    longest = max(rule, key=lambda r: len(rule[r].nodes))
    step = max(1, _SLAB * len(rule[longest].nodes) // size(rule))
    gram = np.zeros((len(parts), len(parts)))
    for start in range(0, len(rule[longest].nodes), step):
        cuts = {r: slice(start, start + step) if r == longest else slice(None) for r in rule}
        indices = dict(zip(rule, np.ix_(*(rule[r].nodes[cuts[r]] for r in rule)), strict=True))
        roots = reduce(mul, np.ix_(*(np.sqrt(rule[r].weights[cuts[r]]) for r in rule)))
        values = {factor: factor(indices) for factor in factors}
        rows = np.array([reduce(mul, (values[f] for f in part.factors), roots).ravel() for part in parts])
        gram = gram + rows.conj() @ rows.T
    return gram


def extremes(
    term: Product, box: Box, key: str, of: Callable[[Array], Array] = np.real
) -> tuple[float, float]:
    """The least and the greatest of a real term, or of its modulus: products of its groups' extremes."""
    low = high = float(of(np.asarray(term.weight)))
    for axes in groups(term.factors):
        part = term.part(axes)
        known, question = part.factors[0].extremes, (part.factors[1:], of, *(box.ranges[r] for r in axes))
        if question not in known:
            known[question] = _extremes(part, box, key, of)
        corners = np.outer([low, high], known[question])
        low, high = float(corners.min()), float(corners.max())
    return low, high


def _extremes(part: Product, box: Box, key: str, of: Callable[[Array], Array]) -> tuple[float, float]:
    rule, resolution = rule_for(part.factors, part.axes, box, key)
    if is_tabled(rule):
        values = of(table(part, rule))
        if all(panels.complete for panels in rule.values()):
            return float(values.min()), float(values.max())
        order = np.argsort(values, axis=None)
        starts = dict(zip(rule, np.unravel_index(_both_ends(order), values.shape), strict=True))
    elif any(resolution.cuts.get(r, ()) is None for r in rule):
        raise incompressible(key, box, rule, resolution)
    else:
        tried = resolution.points(rule, 2048)
        order = np.argsort(of(part({r: rule[r].nodes[tried[r]] for r in rule})))
        starts = {r: picks[_both_ends(order)] for r, picks in tried.items()}
    signs = np.repeat([-1.0, 1.0], _STARTS)[:, None]
    best = _climb(lambda indices: signs * of(part(indices)), rule, starts)
    return -float(best[:_STARTS].max()), float(best[_STARTS:].max())


def _both_ends(order: Indices) -> Indices:
    return np.append(np.resize(order, _STARTS), np.resize(order[::-1], _STARTS))


def _climb(function: Entries, rule: ProductRule, starts: Mapping[int, Indices]) -> Array:
    """The local maxima above the starts, one axis at a time: among the nodes, then ever closer between."""
    points = {r: rule[r].nodes[starts[r]][:, None] for r in rule}

    def move(r: int, candidates: Indices) -> None:
        best = function(points | {r: candidates}).argmax(axis=1)
        points[r] = np.take_along_axis(candidates, best[:, None], axis=1)

    for r in [] if is_tabled(rule) else 2 * list(rule):
        move(r, np.tile(rule[r].nodes, (2 * _STARTS, 1)))
    reach = {r: 2 * p.weights[np.searchsorted(p.nodes, points[r])] for r, p in rule.items() if not p.complete}
    ends = {r: (panels.range[0], panels.range[-1]) for r, panels in rule.items()}
    while reach:
        for r, radius in reach.items():
            steps = np.rint(radius * np.linspace(-1, 1, 33)).astype(np.int64)
            move(r, np.clip(points[r] + steps, *ends[r]))
        inside = [r for r in reach if np.any((points[r] > ends[r][0]) & (points[r] < ends[r][1]))]
        reach = {r: reach[r] / 8 for r in inside if reach[r].max() > 16}
    return function(points).ravel()
