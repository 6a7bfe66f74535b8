"""PLACEHOLDER: replace, never commit."""

from qpde._errors import NotApplicableError


def construct(problem):
    raise NotApplicableError("it is not built yet")
