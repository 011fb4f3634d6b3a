"""The one exception that means "fix your input" rather than "we have a bug"."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Data, settings or a model file that cannot be used. The message says what to do."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else a few of them."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    if nearest := get_close_matches(name.casefold(), by_folded, n=1):
        return f'did you mean "{by_folded[nearest[0]]}"?'
    names = list(by_folded.values())
    return "choose from " + ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
