"""The kinds of note in a report that say more than their words."""


class Estimated(str):
    """A note that a bound rests on samples or on an unproved constant, which makes it an estimate."""

    __slots__ = ()


class Caution(str):
    """A note that the answer may be wrong. A result repeats it among its `warnings`."""

    __slots__ = ()


class Notice(str):
    """A note that changes what the answer or its cost means, and so is shown even without --verbose."""

    __slots__ = ()


def is_essential(note: str) -> bool:
    """Whether a note is more than background."""
    return isinstance(note, Estimated | Caution | Notice)
