"""The kinds of note in a report that say more than their words."""

from collections.abc import Collection


class Estimated(str):
    """A note that a bound rests on samples or on an unproved constant, which makes it an estimate."""

    __slots__ = ()


class Sampled(Estimated):
    """The routine note that a grid is too large to check its data at every node."""

    __slots__ = ()


class Caution(str):
    """A note that the answer may be wrong. A result repeats it among its `warnings`."""

    __slots__ = ()


class Notice(str):
    """A note that changes what the answer or its cost means, and so is shown even without --verbose."""

    __slots__ = ()


def essential(notes: Collection[str]) -> list[str]:
    """The notes that are more than background, with one sentence for all that are `Sampled`."""
    kept: list[str] = [
        note
        for note in notes
        if isinstance(note, Estimated | Caution | Notice) and not isinstance(note, Sampled)
    ]
    if any(isinstance(note, Sampled) for note in notes):
        kept.append("The bounds are estimates, since the data of so large a grid is only checked at samples.")
    return kept
