"""Separable data f(x)·g(y)⋯ loaded factor by factor, and short sums of products as linear combinations."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import pairwise, starmap
from operator import matmul, mul

from qpde.encodings._arrangement import kron
from qpde.encodings._encoding import Encoding, combination
from qpde.encodings._forms._form import Chooser, Form, composite
from qpde.tensors.probes import Probes
from qpde.tensors.samples import Samples
from qpde.tensors.terms import groups

_MOST_TERMS = 64
_CONTROLLED = 2.2
"""About the factor by which a control raises a form's CX count."""
_COUNTED_TERMS = 4
"""A sum of so few terms is counted on a fine grid, where a control adds much less to the usual forms."""


def states(samples: Samples, tolerance: float, choose: Chooser) -> Iterator[Form]:
    """The state as a tensor product, over the shortest runs of axes that no factor straddles."""
    if samples.box.dimension == 1:
        return
    whole, sampled = _factored(samples)
    if len(whole.terms) > 1:
        return
    term, box = whole.terms[0], samples.box
    cuts = [r for r in range(box.dimension + 1) if not any(f.axes[0] < r <= f.axes[-1] for f in term.factors)]
    if len(cuts) == 2:
        return
    parts = [whole.part(axes).within(axes) for axes in starmap(range, pairwise(cuts))]
    share = _share(tolerance / samples.norm(), len(parts))
    forms = [choose(part, share * part.norm()) for part in parts]
    state = kron(*(form.encoding for form in reversed(forms))) * term.weight
    yield _product(replace(state, _matrix=samples.flat, _coefficients=()), forms, sampled)


def diagonals(samples: Samples, tolerance: float, choose: Chooser) -> Iterator[Form]:
    """The product of the diagonals of factors that share no axis."""
    whole, sampled = _factored(samples)
    if len(whole.terms) > 1 or len(partition := groups(whole.factors)) < 2:
        return
    term = whole.terms[0]
    parts = [whole.part(axes) for axes in partition]
    share = _share(tolerance / whole.peak(), len(parts))
    forms = [choose(part, share * part.peak()) for part in parts]
    diagonal = reduce(matmul, (form.encoding for form in forms)) * term.weight
    growth = math.prod(1 + f.encoding.error / p.peak() for f, p in zip(forms, parts, strict=True))
    error, real = whole.peak() * (growth - 1), samples.is_real
    yield _product(replace(diagonal, error=error, _hermitian=real, _coefficients=()), forms, sampled)


def sums(samples: Samples, tolerance: float, choose: Chooser, needed: bool = False) -> Iterator[Form]:
    """The sum of the terms, each in its own form, unless it is long and not `needed`. The alphas add up."""
    parts = samples.summands()
    if len(parts) == 1 or samples.box.dimension == 1:
        parts = [Samples(samples.box, (term,), samples.key) for term in samples.terms]
    parts = [part for part in parts if not part.is_zero]
    if len(parts) > 1 and (needed or len(parts) <= _MOST_TERMS):
        forms = [choose(part, tolerance / len(parts)) for part in parts]
        total = combination([1.0] * len(forms), [form.encoding for form in forms])
        cx = sum(_CONTROLLED * form.cx + 10 for form in forms)
        if samples.is_sampled and len(forms) <= _COUNTED_TERMS:
            cx = total.counts().cx
        yield composite(total, f"a sum of {len(forms)} terms", cx, forms)


def _factored(samples: Samples) -> tuple[Samples, bool]:
    """The samples as a product of one-axis factors if their values allow it, and whether that was sampled."""
    if (len(samples.terms) == 1 and len(groups(samples.factors)) > 1) or len(samples.axes) < 2:
        return (samples if len(samples.terms) == 1 else samples.merged()), False
    probes = Probes(samples)
    if (lines := probes.separated()) is None:
        return samples, False
    return reduce(mul, (line.merged() for line in lines)), not probes.complete


def _share(relative: float, count: int) -> float:
    """The error of each factor that keeps the product's within `relative`, with room for its alpha."""
    return math.expm1(math.log1p(min(relative, 0.1) / 1.25) / count)


def _product(encoding: Encoding, forms: list[Form], sampled: bool) -> Form:
    form = composite(encoding, f"a product of {len(forms)} factors", sum(form.cx for form in forms), forms)
    return replace(form, sampled=form.sampled or sampled)
