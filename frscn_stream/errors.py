"""The one exception that means "fix your input" rather than "we have a bug", and its wording."""

import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Data, settings or a model file that cannot be used. The message says what to do."""


class Caution(str):
    """A note on something that may make the results wrong. In Python it becomes a warning."""


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Start the message of any bad value inside with the flag or the file that it came from."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{subject}: {error}") from None


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else a few of them."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    if nearest := get_close_matches(name.casefold(), by_folded, n=1):
        return f'did you mean "{by_folded[nearest[0]]}"?'
    names = list(by_folded.values())
    return "choose from " + ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")


def callers_level() -> int:
    """The stack level of the first caller outside this package."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("frscn_stream."):
        frame, level = frame.f_back, level + 1
    return level
