"""A source's record to readings with an asset, or to the reason why it has none."""

from typing import Any

from frscn_stream.daemon.catalogue import Catalogue
from frscn_stream.daemon.routing.avro import AvroReader
from frscn_stream.daemon.routing.merging import AT_ONCE, Message
from frscn_stream.daemon.routing.name_codes import put_codes, without_names
from frscn_stream.daemon.routing.series_names import SeriesNames
from frscn_stream.daemon.settings import Source
from frscn_stream.errors import InputError
from frscn_stream.historian.messages.decoder import Decoded, parse_message
from frscn_stream.historian.readings import Readings, checked_name
from frscn_stream.historian.times import DAY

_LONGEST_LAB = 7 * DAY


class SourceDecoder:
    def __init__(
        self, source: Source, catalogue: Catalogue, merge_wait: float, alone: bool
    ) -> None:
        self._source, self._catalogue = source, catalogue
        self._decoder, self._merge_wait, self._alone = source.decoder(), merge_wait, alone
        self._name_keeper = self._decoder.keeping_names()
        registry = source.schema_registry
        self._parse = AvroReader(registry).read if registry else parse_message
        self._names = SeriesNames(catalogue, one_asset=source.asset is not None)
        self._key_is_asset = source.asset_from_key or source.format == "native"

    def take(self, record: Any, now: float) -> Message:
        key = record.key and record.key.decode(errors="replace")
        try:
            if not record.value:
                raise InputError("the message is empty")
            decoder = (
                self._name_keeper if (has_names := self._catalogue.has_names) else self._decoder
            )
            decoded = decoder.decode_document(self._parse(record.value), record.topic, key)
            for readings, _, _ in decoded:
                if readings.asset is None or self._source.asset or self._source.asset_from_key:
                    readings.asset = self._source.asset or self._asset_in(key)
            found = self._with_codes(decoded) if has_names else self._names.named(decoded)
        except InputError as error:
            return Message(AT_ONCE, 0.0, record, [], str(error))
        has_inputs = any(map(self._catalogue.has_inputs, found))
        if not (has_inputs or any(map(self._catalogue.has_use_for, found))):
            return Message(AT_ONCE, 0.0, record, found)
        # One topic keyed by asset has each asset's messages in order already.
        not_before = 0.0 if self._alone and key == found[0].asset else now + self._merge_wait
        order = _order(found[0].time, record.timestamp * 1000, has_inputs)
        return Message(order, not_before, record, found, None, has_inputs)

    def _with_codes(self, decoded: list[Decoded]) -> list[Readings]:
        found = self._names.named([without_names(each, self._catalogue) for each in decoded])
        for readings, each in zip(found, decoded):
            put_codes(readings, each, self._catalogue, self._decoder.missing)
        return found

    def _asset_in(self, key: str | None) -> str:
        if not (key and self._key_is_asset):
            raise InputError("it names no asset; give it one, or set asset for this source")
        return checked_name(key, "asset")


def _order(time: int, sent: int, has_inputs: bool) -> int:
    """Nothing was read after it was sent, whatever its clock says. A lab result belongs where it
    was sent, unless it is history that is being loaded."""
    if sent > 0 and (time > sent or (not has_inputs and sent - time < _LONGEST_LAB)):
        return sent
    return time
