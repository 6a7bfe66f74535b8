"""What an encoder of an elliptic operator's factor returns."""

from collections.abc import Callable
from typing import NamedTuple

from qpde.discretize.operator import Elliptic
from qpde.encodings._encoding import Encoding


class Gradient(NamedTuple):
    """G with G†G = A − shift. Its circuit applies G′, with ‖(G′ − G)u‖² ≤ distortion²·(‖Gu‖² + rate·‖u‖²)."""

    gradient: Encoding
    distortion: float


Factorization = Callable[[Elliptic, float, float, float], Gradient]
