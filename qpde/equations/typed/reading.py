"""The text of typed equations: which names are fields, the tree of each equation, and places in the text."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager

from qpde._errors import InputError
from qpde.problems.expression import FUNCTIONS, Call, Expression
from qpde.problems.parser import Parser, is_built_in, is_reserved, normalized

OPERATORS = {
    **dict.fromkeys(("dt", "dx", "dy", "dz", "grad", "div", "curl", "laplace", "transpose", "trace"), 1),
    "dot": 2,
}
"""The operators of the calculus, each with its number of arguments."""
EIGENVALUE = "eigenvalue"
_NAME = r"[^\W\d]\w*"
_NUMBER = r"(?i)(?<![\w.])[\d.]+(e[-+]?\d+)?(j\b)?"
_DERIVATIVE = "(?:d[txyz]|grad|div|curl|laplace)"
_SHOWN = 34
"""The characters that a message shows on either side of a place."""


def split_suffix(name: str) -> tuple[str, str]:
    """The field and the variables in a name such as u_xy. A plain name has no variables."""
    base, _, variables = name.rpartition("_")
    return (base, variables) if base and re.fullmatch("[txyz]+", variables) else (name, "")


def field_names(texts: Sequence[str], known: Collection[str], wanted: int) -> list[str]:
    """The names that are differentiated and not yet `known`.

    A name that is only a factor under a derivative, as in dx(b*u), counts if fewer than `wanted` are found.
    """
    text = re.sub(_NUMBER, "0 ", normalized(";".join(texts)))

    def is_free(name: str) -> bool:
        return not (name in known or is_reserved(name) or name in (*OPERATORS, *FUNCTIONS, EIGENVALUE, "pi"))

    names = [name for name in re.findall(_NAME, text) if name not in known]
    found = [base for base, variables in map(split_suffix, names) if variables]
    found += re.findall(rf"(?<!\w){_DERIVATIVE}\s*\(\s*({_NAME})\s*\)", text)
    fields = list(dict.fromkeys(split_suffix(name)[0] if name not in known else name for name in found))
    if len(fields := list(filter(is_free, fields))) < wanted:
        inside = " ".join(_bracket(text, m.end()) for m in re.finditer(rf"(?<!\w){_DERIVATIVE}\s*\(", text))
        factors = (
            name for name in re.findall(_NAME, inside) if not split_suffix(name)[1] and not is_built_in(name)
        )
        fields = list(dict.fromkeys([*fields, *filter(is_free, factors)]))
    return fields


def _bracket(text: str, start: int) -> str:
    """The text from `start` up to the bracket that closes the one before it."""
    depth = 1
    for end in range(start, len(text)):
        depth += (text[end] == "(") - (text[end] == ")")
        if not depth:
            return text[start:end]
    return text[start:]


class Equation(Parser):
    """One equation, whose `difference` is the left side less the right.

    A declared name is a call without arguments, and an operator is a call of its name.
    """

    symbols = ("=",)

    def __init__(self, text: str, key: str, declared: Collection[str]) -> None:
        derived = (name for name in re.findall(_NAME, normalized(text)) if split_suffix(name)[0] in declared)
        super().__init__(
            text, {name: Call(name, ()) for name in (*declared, *derived, *OPERATORS, EIGENVALUE)}
        )
        self.key = key
        self._spans: dict[int, tuple[Expression, int, int]] = {}
        try:
            self.difference = self.tree()
        except InputError as error:
            if other := _other_notation(self.text, declared):
                raise self._placed(InputError(other[0]), *other[1]) from None
            span = self.tokens[min(self.position, len(self.tokens) - 1)].span
            raise self._placed(error, *span) from None

    def formula(self) -> Expression:
        left = self.sum()
        if self.tokens[self.position] == "==":
            raise InputError("an equation has a single =.")
        if not self.take("="):
            self.close("")
            raise InputError("an equation needs an =, as in u_t = u_xx.")
        right = self.sum()
        if self.tokens[self.position] == "=":
            raise InputError("an equation has one =. Give several equations as a list.")
        self.close("")
        return Call("=", (left, right))

    def atom(self) -> Expression:
        return self._marked(self._atom)

    def power(self) -> Expression:
        return self._marked(super().power)

    def product(self) -> Expression:
        return self._marked(super().product)

    def sum(self) -> Expression:
        return self._marked(super().sum)

    def _atom(self) -> Expression:
        token, following = self.tokens[self.position], self.tokens[self.position + 1 :][:1]
        if token not in OPERATORS:
            node = super().atom()
            return Call(node.name, ()) if token.declared and isinstance(node, Call) else node  # its own place
        self.position += 1
        if following != ["("] or len(arguments := self.arguments(token)) != OPERATORS[token]:
            example = ", ".join(["grad(u)" if token in ("div", "dot") else "u", "b"][: OPERATORS[token]])
            raise InputError(f"{token} is an operator. Write it as {token}({example}).")
        return Call(str(token), tuple(arguments))

    def _marked(self, rule: Callable[[], Expression]) -> Expression:
        start = self.tokens[self.position].span[0]
        node = rule()
        self._spans.setdefault(id(node), (node, start, self.tokens[self.position - 1].span[1]))
        return node

    @contextmanager
    def at(self, node: Expression) -> Iterator[None]:
        """Let a refusal point at the text of this node, unless it points at a part of it already."""
        try:
            yield
        except InputError as error:
            if id(node) not in self._spans or str(error).startswith(self.key):
                raise
            raise self._placed(error, *self._spans[id(node)][1:]) from None

    def _placed(self, error: InputError, start: int, end: int) -> InputError:
        end = min(end, start + _SHOWN)
        first, text = max(start - _SHOWN, 0), re.sub(r"\s", " ", self.text)
        before = "…" if first > 0 else ""
        after = "…" if end + _SHOWN < len(text) else ""
        line = before + text[first : end + _SHOWN] + after
        marks = " " * (len(before) + start - first) + "^" * (end - start)
        return type(error)(f"{self.key}: {error}\n    {line}\n    {marks}")


def _other_notation(text: str, declared: Collection[str]) -> tuple[str, tuple[int, int]] | None:
    """The cure and the place of a derivative that is written as a quotient, or along a radius r."""
    if found := re.search(
        rf"(?<!\w)[d∂](?:\^?\(?([2-4])\)?)?\s*({_NAME})\s*/\s*[d∂]([txyz])(?![^\W\d])", text
    ):
        order, field, variable = found.groups()
        return f"a derivative is no quotient here. Write {field}_{variable * int(order or 1)}.", found.span()
    for found in re.finditer(rf"({_NAME})_r+\b", text):
        if found[0] not in declared:
            cure = (
                'the radius is called x. Give grid.coordinates = "cylindrical" or "spherical", and write '
                f"laplace({found[1]}) or {found[1]}_x."
            )
            return cure, found.span()
    return None


def components(name: str, dimension: int) -> list[str]:
    return [name + axis for axis in "xyz"[:dimension]]
