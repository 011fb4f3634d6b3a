"""Readings, and the limits on them."""

import functools
import unicodedata
from collections.abc import Iterable

import msgspec

from frscn_stream.errors import InputError, suggest

MAX_MESSAGE_BYTES = 4 * 2**20
MAX_NESTING = 32
MAX_TAGS = 20_000  # in one message or one export
MAX_NAME_LENGTH = 500  # of a tag or an asset


class Readings(msgspec.Struct, array_like=True, gc=False):
    """Readings that share a time, in microseconds since 1970 UTC. A bad reading is NaN."""

    time: int
    values: dict[str, float]
    uncertain: tuple[str, ...] = ()
    asset: str | None = None


@functools.lru_cache(maxsize=2 * MAX_TAGS)
def fold(tag: str) -> str:
    """The form in which names are compared: case and stray spaces do not count."""
    return " ".join(unicodedata.normalize("NFKC", tag).split()).casefold()


def find_tag(name: str, tags: Iterable[str], where: str) -> str:
    """The tag that a user means by `name`."""
    tags = list(tags)
    if name in tags:
        return name
    matches = [tag for tag in tags if fold(tag) == fold(name)]
    if len(matches) > 1:
        raise InputError(f'"{name}" could be {" or ".join(matches)} in {where}; match the case')
    if not matches:
        raise InputError(f'{where} has no tag "{name}"; {suggest(name.strip(), tags)}')
    return matches[0]


def checked_name(name: object, kind: str) -> str:
    """`name` as the name of a tag or an asset."""
    if type(name) is int:
        return str(name)
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"the {kind} must be named by text, not {name!r:.60}")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f'the {kind} "{name[:40]}..." is over {MAX_NAME_LENGTH} characters long')
    return name.strip()
