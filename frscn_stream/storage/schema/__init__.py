"""Everything that is stored, in the current format version.

These records are the format. The classes that run are copied to and from them by `records`, field
by field, and are never stored themselves. To rename a field of a running class, rename it here too
and keep its stored name: `new_name: int = field(name="old_name")`. Any other change here needs a
new version and a migration; docs/architecture.md has the steps.

A record is a MessagePack map, or a list if it is a `Tuple`. No field has a default, so that what a
file means never depends on the release that reads it.
"""

from typing import Any, NamedTuple

from frscn_stream.storage.schema.daemon import *
from frscn_stream.storage.schema.instruments import *
from frscn_stream.storage.schema.learning import *
from frscn_stream.storage.schema.model import *
from frscn_stream.storage.schema.model_file import *
from frscn_stream.storage.schema.network import *
from frscn_stream.storage.schema.sensor import *

VERSION = 3


class Document(NamedTuple):
    """A kind of thing that is stored whole: the bytes that it starts with, and what it holds."""

    name: str
    magic: bytes
    content: Any


# As in PNG, these bytes do not survive a transfer as text.
_FILE, _STATE = b"\x89FRSCN\r\n", b"\x89FRSTA\r\n"

MODEL_FILE = Document("model file", _FILE, ModelFile)
SNAPSHOT = Document("snapshot", _STATE, Snapshot)
JOURNAL = Document("journal", _STATE, list[JournalEntry])
OFFSETS = Document("offsets", _STATE, dict[str, int])
FORWARDED_READINGS = Document("forwarded readings", _STATE, list[Readings])
