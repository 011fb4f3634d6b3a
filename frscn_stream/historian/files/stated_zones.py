"""A time zone that a file names once, in the heading of its times, or above or below its table."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from frscn_stream.arrays import Indices
from frscn_stream.errors import InputError
from frscn_stream.historian.files.dates import ZONE_HOURS
from frscn_stream.historian.files.tables import Table
from frscn_stream.historian.times import DAY, EARLIEST, LATEST, as_datetime, parse_zone

_FOOTER_LINES = 10
_WHERE_USED = {
    "Europe/Berlin": "CET CEST MEZ MESZ", "Europe/Helsinki": "EET EEST", "Asia/Tokyo": "JST KST",
    "America/New_York": "EST EDT", "America/Chicago": "CDT", "America/Denver": "MST MDT",
    "America/Los_Angeles": "PST PDT", "Australia/Sydney": "AEST AEDT",
}  # fmt: skip
_PLACES = {name: place for place, names in _WHERE_USED.items() for name in names.split()}
_OTHERS = "CST IST BST AST ADT WET WEST MSK SGT HKT ICT WIB BRT SAST NZST NZDT AKST AKDT HST AWST"
_ABBREVIATION = rf"(?<![A-Za-z])({'|'.join([*_PLACES, *_OTHERS.split()])})(?![A-Za-z])"
_PERHAPS = rf"[_ (\[]({'|'.join(_PLACES).lower()}|cst|bst|[ECMP]T)\W*$"  # at the end of a heading
_PLACE = (
    r"(?<![A-Za-z])(Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US)"
    r"(/[A-Z][\w+-]*)+"
)
_FROM_UTC = r"(?i:UTC|GMT) ?[-+−] ?[0:.]*[1-9]"
_OFFSET = r"[-+](?!00:?00)[01]\d:?[03]0(?![:\d])"
_UTC = (
    r"(?i)(?<![a-z])(?<!from )(?<!to )(utc|gmt|zulu)(?![a-z]|[ _]?(offset|diff))"
    r"|coordinated universal|[-+]00:?00"
)
_IN_WORDS = r"\b(Standard|Daylight|Summer|Eastern|Central|Mountain|Pacific|European|Beijing) Time"
_ABOUT_THE_ZONE = (
    r"(?i:time[ _-]?zone|\btz\b|zeitzone|fuseau|zona horaria|fuso|时区|時區|タイムゾーン"
    r"|(utc|gmt)[ _]?(offset|diff)|offset ?(from|to) ?(utc|gmt))"
)
_ZONE_SETTING = rf"{_ABOUT_THE_ZONE}\W*[:=, ]\W*(?!(?i:local|none|default|z\b)|0[0.:]*(\s|$))\w"
_ABOUT_THE_TIMES = r"(?i:\b(times|timestamps|dates|data) (are |is )?(given )?in\b)"
# A report's own time shows where it was made, though not what the table's times are in.
_HINT = (
    rf"\d:\d\d\S*( [AP]M)? \(?{_ABBREVIATION}|\({_ABBREVIATION}\)|:\d\d:\d\d(\.\d+)? ?{_OFFSET}"
    f"|{_PLACE}|{_IN_WORDS}|{_FROM_UTC}|{_ZONE_SETTING}"
    rf"|^(\S+\s+){{1,2}}(?!WES?T){_ABBREVIATION}$"
)


class Statement(NamedTuple):
    words: str
    zone: tzinfo | None  # None if they do not settle it


def stated_zone(table: Table, time: list[int], wall: Indices) -> Statement | None:
    layout = table.layout
    for words in (cells[at] for cells in (layout.names, layout.units) for at in reversed(time)):
        if found := _statement(words, wall):
            return found
        if re.search(_PERHAPS, words):
            return Statement(words, None)
    lines = [line[:500] for line in layout.title]
    about = [
        line
        for line in (*lines, *_footer(table, time))
        if re.search(f"{_ABOUT_THE_ZONE}|{_ABOUT_THE_TIMES}", line)
    ]
    if statements := [found for line in about if (found := _statement(line, wall))]:
        agreed = len({each.zone for each in statements}) == 1
        return statements[0] if agreed else Statement(statements[0].words, None)
    return next((Statement(line, None) for line in lines if re.search(_HINT, line)), None)


def _footer(table: Table, time: list[int]) -> list[str]:
    """Those of its last lines that have no time."""
    count = len(table.columns[0])
    last = np.arange(max(count - _FOOTER_LINES, 0), count)
    rows = (row for row in table.rows(last) if not (time and re.match(r"\W*\d", row[time[0]])))
    return [" ".join(filter(None, row))[:500] for row in rows]


def _statement(words: str, wall: Indices) -> Statement | None:
    if place := re.search(_PLACE, words):
        try:
            return Statement(words, parse_zone(place[0]))
        except InputError:
            return Statement(words, None)
    if re.search(rf"{_FROM_UTC}|(^|[(\[ ]){_OFFSET}|{_IN_WORDS}", words):
        return Statement(words, None)
    if names := set(re.findall(_ABBREVIATION, words)):
        return Statement(words, _fixed_zone(names.pop(), wall) if len(names) == 1 else None)
    return Statement(words, UTC) if re.search(_UTC, words) else None


def _fixed_zone(name: str, wall: Indices) -> tzinfo | None:
    """Some write CET all summer and mean it, and some mean CEST. In winter they agree."""
    if name not in _PLACES:
        return None
    offset, place = timedelta(hours=ZONE_HOURS[name.lower()]), ZoneInfo(_PLACES[name])
    days = np.unique(np.clip(wall, EARLIEST, LATEST - 2 * DAY) // DAY) * DAY
    midnights = np.union1d(days, days + DAY).tolist()
    agrees = all(
        place.utcoffset(as_datetime(each).replace(tzinfo=None)) == offset for each in midnights
    )
    return timezone(offset, name) if agrees else None
