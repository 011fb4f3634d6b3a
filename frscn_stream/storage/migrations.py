"""Bring what an earlier release stored up to the current version, one version at a time.

A migration changes the document in place, as plain maps and lists, in which an array is still
[kind, shape, bytes]. It uses no record and no running class, so it never changes once released.
"""

from collections.abc import Callable
from typing import Any

from frscn_stream.storage import version_2, version_3

_FROM_VERSION: dict[int, dict[str, Callable[[Any], None]]] = {
    1: {
        "model file": version_2.model_file,
        "snapshot": version_2.snapshot,
        "journal": version_2.journal,
    },
    2: {"model file": version_3.model_file, "snapshot": version_3.snapshot},
}
"""By the name of the document. A document that is not listed did not change."""


def migrations(document: str, version: int) -> list[Callable[[Any], None]]:
    """What must be done, in order, to a document that was stored in `version`."""
    return [
        changes[document]
        for start, changes in sorted(_FROM_VERSION.items())
        if start >= version and document in changes
    ]
