"""Turn the names of grades and batches in live readings into codes, as for a file."""

from collections.abc import Container

from frscn_stream.daemon.catalogue import Catalogue
from frscn_stream.historian.messages.decoder import Decoded
from frscn_stream.historian.names import reading_code
from frscn_stream.historian.readings import Readings, fold


def without_names(decoded: Decoded, catalogue: Catalogue) -> Decoded:
    """A grade in the origin, such as a Telegraf tag, does not make another series."""
    tags = catalogue.name_tags(decoded.readings.asset or "")
    return decoded._replace(origin=tuple(p for p in decoded.origin if fold(p.key) not in tags))


def put_codes(
    readings: Readings, decoded: Decoded, catalogue: Catalogue, missing: Container[float]
) -> None:
    """`readings` are those of `decoded`, under the tags that the sensors know."""
    tags, values = catalogue.name_tags(readings.asset or ""), readings.values
    for tag, value in values.items():
        values[tag] = reading_code(value, missing) if fold(tag) in tags else float(value)
    # Beside a lab result, a name says what was sampled, and not what the plant is making.
    if catalogue.has_inputs(readings):
        for part in (part for part in decoded.origin if fold(part.key) in tags):
            values.setdefault(part.key, reading_code(part.value, missing))
