"""The copying rules and the recursion guard that blocks and encodings share as immutable trees."""

from contextlib import ContextDecorator
from typing import NoReturn, Self

from qpde._errors import InputError, LimitError


class Tree:
    """An immutable tree whose nodes hold functions: it is its own copy, and has no stored form."""

    __slots__ = ()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> NoReturn:
        raise InputError(
            f"{self!r} cannot be pickled; store its circuit() with qiskit.qpy, or build it where it is used"
        )


class recursion_guard(ContextDecorator):
    """Turns a `RecursionError` from a walk through a tree into a `LimitError` that names the cure."""

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, RecursionError):
            raise LimitError(
                "the blocks are nested past Python's recursion limit; write a repeated factor as A ** k, "
                "multiply a long product in halves, or call sys.setrecursionlimit"
            ) from None
