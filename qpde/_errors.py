"""The exceptions that qpde raises on purpose."""


class InputError(ValueError):
    """The input cannot be used. The message names the key, the cause and the cure."""


class LimitError(InputError):
    """The input is valid, but past one of the stated limits."""


class NotApplicableError(InputError):
    """A method cannot solve this problem. The message says why not."""
