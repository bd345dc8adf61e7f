"""The one error that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the cure."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to ``word``, or nothing if none is known."""
    nearest = get_close_matches(word, list(known), n=1, cutoff=0.0)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
