"""Errors whose message is meant for the user."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class BallgrowError(Exception):
    """The job failed. The command exits with status 1."""


class InputError(BallgrowError, ValueError):
    """An option, an input or stored state cannot be used. The command exits with status 2."""


@contextmanager
def writing_to(path: object) -> Iterator[None]:
    """Puts the path in an OSError, as that of a full disk names none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `name`: the nearest known one, or the first few."""
    names = list(known)
    folded = {other.casefold(): other for other in names}
    if close := get_close_matches(name.casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    return f"There are: {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}."
