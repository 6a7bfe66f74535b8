"""Text is split into tokens and parsed into a tree by recursive descent.

The operators, from loosest to tightest:

    or |   and &   not   < <= > >= == !=   + -   * /   sign   ^ **

Power groups from the right and its exponent may have a sign: -2^-2^2 is -(2^(-(2^2))).
"""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping

from qpde import _limits
from qpde._errors import InputError, LimitError
from qpde.problems.expression import (
    COMPARISONS,
    FUNCTIONS,
    Coordinate,
    Expression,
    Number,
    Time,
    call,
    joined,
    levels,
)
from qpde.problems.names import brief, suggestion

Names = Mapping[str, Expression]

_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑", "-"),
        **dict.fromkeys("×·⋅∗", "*"),
        **dict.fromkeys("\u200b\ufeff", ""),
        "÷": "/",
        "⁄": "/",
        "π": " pi ",
        "≤": "<=",
        "≥": ">=",
        "≠": "!=",
    }
)
_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"""(?P<number> (?:\d+(?:_\d+)*\.?\d* | \.\d+) (?:e[-+]?\d+)? (?:j\b)? )
      | (?P<name> [^\W\d]\w* )
      | (?P<operator> \*\* | [<>=!]= | && | \|\| | [-+*/^<>&|(),] )
      | (?P<other> \S )""",
    re.VERBOSE | re.IGNORECASE,
)
_SYNONYMS = {
    "**": "^",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "ln": "log",
    "minimum": "min",
    "maximum": "max",
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
_SYMBOL_HINTS = {
    "=": "Give the right-hand side only, and compare with ==.",
    ".": "Write functions without a prefix, as in sin(x).",
    "%": "Write mod(a, b).",
    **dict.fromkeys("!~", "Negate a condition with 'not'."),
    **dict.fromkeys("[]{}", "Use round brackets."),
}


class Token(str):
    """A number, name or operator in its standard spelling, which is lower case unless it is `declared`."""

    declared = False
    span = (0, 0)
    """Where it stands in the `normalized` text."""


def normalized(text: str) -> str:
    """The text with superscripts, fractions and typographic signs in their plain form."""
    text = _SUPERSCRIPT.sub(r"^(\g<0>)", text)
    text = re.sub("[¼-¾⅐-⅞]", r"(\g<0>)", text)
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)


_NAMES: dict[str, Expression] = {
    **{name: Coordinate(axis) for axis, name in enumerate("xyz")},
    "t": Time(),
    "pi": Number(math.pi),
    "e": Number(math.e),
}
_FILE = re.compile(r".+\.(csv|tsv|txt|dat|npy|npz|png|jpe?g|tiff?|bmp|pgm|xlsx?)", re.IGNORECASE)
_NUMBERED = re.compile("x[1-9][0-9]{0,5}")
_WORDS = ("and", "or", "not")
_END = ""
_MOST_LEVELS = 4 * _limits.FORMULA_NESTING
"""A bracket may add four levels: a function of a sum of negated products."""
_MOST_NODES = 4 * _limits.FORMULA_LENGTH
"""A chain a < b < c holds b twice, so nested chains double the tree."""
_NAME_HINTS = {
    **dict.fromkeys(("i", "j"), "Write the imaginary unit as 1j."),
    **dict.fromkeys(("if", "heaviside", "step", "piecewise"), "Write where(condition, a, b)."),
    **dict.fromkeys(("dirac", "diracdelta", "δ"), "Write delta(x - a), or give it under [parameters]."),
    **dict.fromkeys(
        ("lambda", "λ"), "In a typed eigenproblem write `eigenvalue`, or give it under [parameters]."
    ),
    **dict.fromkeys(("pow", "power"), "Write a power as a^b."),
}


def is_built_in(name: str) -> bool:
    name = _SYNONYMS.get(name.lower(), name.lower())
    return name in (*_NAMES, *FUNCTIONS, *_WORDS) or bool(_NUMBERED.fullmatch(name))


def is_reserved(name: str) -> bool:
    """Whether no parameter or field may take this name."""
    return name in (*"xyzt", *_WORDS) or bool(_NUMBERED.fullmatch(name))


def _unknown_names(unknown: list[str], declared: Collection[str]) -> InputError:
    first = unknown[0].lower()
    if alike := [name for name in declared if name.lower() == first]:
        hint = f"Did you mean {alike[0]!r}? A declared name keeps its letter case."
    elif first in _NAME_HINTS:
        hint = _NAME_HINTS[first]
    elif set(first) <= set("xyzt"):
        hint = f"Write a product as {'*'.join(first)}."
    else:
        otherwise = "Put a number in its place, or x, y, z, t, pi or e, or give it under [parameters]."
        hint = suggestion(first, [*_NAMES, *FUNCTIONS, *_WORDS, *declared], otherwise)
    return InputError(f"unknown name{'s' * (len(unknown) > 1)} {', '.join(map(brief, unknown))}. {hint}")


def _too_deep() -> LimitError:
    return LimitError(f"it nests too deeply (the limit is {_limits.FORMULA_NESTING}). Simplify it.")


class Parser:
    """A recursive-descent parser, with one method for each level of precedence."""

    symbols: Collection[str] = ()
    """Signs that a formula does not have, but the grammar of a subclass does."""

    def __init__(self, text: str, names: Names) -> None:
        self.text, self.names = normalized(text), names
        self.tokens: list[Token] = []
        self.position = 0
        self.depth = 0

    def tree(self) -> Expression:
        if _FILE.fullmatch(name := self.text.strip()):
            raise InputError(f'this is the name of a file, and no formula. Write {{ file = "{name}" }}.')
        self.tokenize()
        tree, nodes = self.formula(), 0
        for depth, level in enumerate(levels(tree)):
            nodes += len(level)
            if depth > _MOST_LEVELS or nodes > _MOST_NODES:
                raise _too_deep()
        return tree

    def tokenize(self) -> None:
        unknown: dict[str, int] = {}
        for match in _TOKEN.finditer(self.text):
            typed = match.group()
            called = typed.lower() in FUNCTIONS and self.text[match.end() :].lstrip().startswith("(")
            declared = typed in self.names and not called
            token = Token(typed if declared else _SYNONYMS.get(typed.lower(), typed.lower()))
            token.declared, token.span = declared, match.span()
            self.tokens.append(token)
            if match.lastgroup == "other" and typed not in self.symbols:
                self.position = len(self.tokens) - 1
                usual = "A formula holds numbers, x, y, z, t, operators and functions like sin."
                raise InputError(f"{typed!r} is not allowed. {_SYMBOL_HINTS.get(typed, usual)}")
            if match.lastgroup == "name" and not (declared or is_built_in(typed)):
                unknown.setdefault(typed, len(self.tokens) - 1)
        self.tokens.append(Token(_END))
        self.tokens[-1].span = (len(self.text), len(self.text) + 1)
        if unknown:
            self.position = min(unknown.values())
            raise _unknown_names(list(unknown), self.names)

    def take(self, *wanted: str) -> str | None:
        """Move past the next token and return it, if it is one of those wanted."""
        token = self.tokens[self.position]
        if token not in wanted:
            return None
        self.position += 1
        return str(token)

    def nested(self, rule: Callable[[], Expression]) -> Expression:
        self.depth += 1
        if self.depth > _limits.FORMULA_NESTING:
            raise _too_deep()
        node = rule()
        self.depth -= 1
        return node

    def close(self, closing: str) -> None:
        """Move past a closing bracket or the end, or say what stands in its place."""
        if self.take(closing) is not None:
            return
        previous, token = self.tokens[self.position - 1 : self.position + 1]
        if token in (_END, ")"):
            raise InputError(f"the brackets do not match. Add a {'(' if token else ')'!r}.")
        if token == ",":
            raise InputError("a comma only separates a function's arguments. Write decimals as 0.5.")
        raise InputError(f"no operator between {previous!r} and {token!r}. Write a product with *, as 2*x.")

    def formula(self) -> Expression:
        node = self.disjunction()
        self.close(_END)
        return node

    def disjunction(self) -> Expression:
        parts = [self.conjunction()]
        while self.take("or"):
            parts.append(self.conjunction())
        return joined("or", parts)

    def conjunction(self) -> Expression:
        parts = [self.comparison()]
        while self.take("and"):
            parts.append(self.comparison())
        return joined("and", parts)

    def comparison(self) -> Expression:
        if self.take("not"):
            return call("not", self.nested(self.comparison))
        left, links = self.sum(), []
        while operator := self.take(*COMPARISONS):
            right = self.sum()
            links.append(call(operator, left, right))
            left = right
        return joined("and", links or [left])

    def sum(self) -> Expression:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            terms.append(self.product() if operator == "+" else call("neg", self.product()))
        return joined("+", terms)

    def product(self) -> Expression:
        factors = [self.power()]
        while operator := self.take("*", "/"):
            if operator == "*":
                factors.append(self.power())
            else:
                factors = [call("/", joined("*", factors), self.power())]
        return joined("*", factors)

    def power(self) -> Expression:
        if sign := self.take("+", "-"):
            operand = self.nested(self.power)
            return operand if sign == "+" else call("neg", operand)
        base = self.atom()
        return call("^", base, self.nested(self.power)) if self.take("^") else base

    def atom(self) -> Expression:
        token = self.tokens[self.position]
        self.position += 1
        if token == "(":
            node = self.nested(self.disjunction)
            self.close(")")
            return node
        if token.declared:
            return self.names[token]
        if token in FUNCTIONS:
            return self.application(str(token))
        if token in _NAMES:
            return _NAMES[token]
        if _NUMBERED.fullmatch(token):
            return Coordinate(int(token[1:]) - 1)
        if token.lstrip(".")[:1].isdecimal():
            return Number(complex(token) if token.endswith("j") else float(token))
        self.position -= 1
        place = f"before {token!r}" if token else "at the end"
        raise InputError(f"a value is missing {place}. Put a number, a name or a bracket there.")

    def arguments(self, name: str) -> list[Expression]:
        if not self.take("("):
            raise InputError(f"{name} is a function. Put its argument in brackets, as {name}(x).")
        arguments = [self.nested(self.disjunction)]
        while self.take(","):
            arguments.append(self.nested(self.disjunction))
        self.close(")")
        return arguments

    def application(self, name: str) -> Expression:
        arguments, arity = self.arguments(name), FUNCTIONS[name].arity
        if len(arguments) != (arity or max(len(arguments), 2)):
            wanted = "1 argument" if arity == 1 else f"{arity or '2 or more'} arguments"
            raise InputError(f"{name} takes {wanted}, not {len(arguments)}.")
        return call(name, *arguments)
