"""Exports whose readings are known, changed as a logger, a report or a person might change them.

The headings, marks and forms are drawn at random, so most results are shapes that no rule of the
reader was written for. It may refuse one, but must never give a wrong reading as good.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from frscn_stream.errors import InputError
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.reading import read_exports
from frscn_stream.historian.times import as_datetime


@dataclass
class Sheet:
    """Each line is a dict by heading. `good` has the tag and time for each value; all differ."""

    lines: list[dict]
    times: list[datetime]  # of each line, as its clock shows them
    good: dict[float, tuple[str, datetime]]
    title: list[list[str]] = field(default_factory=list)
    inserted: dict[int, list[list[str]]] = field(default_factory=dict)  # before a line
    time_columns: dict[str, str] = field(default_factory=lambda: {"Time": "%Y-%m-%d %H:%M:%S"})

    @property
    def value_headings(self):
        return [name for name in self.lines[0] if name in ("Value", "TI101", "FI202")]

    def text(self, separator):
        rows = [*self.title, [*self.time_columns, *self.lines[0]]]
        for at, (time, line) in enumerate(zip(self.times, self.lines)):
            rows += self.inserted.get(at, [])
            rows.append([*map(time.strftime, self.time_columns.values()), *map(str, line.values())])
        return "".join(separator.join(row) + "\n" for row in rows)


def _known(random):
    start = datetime(
        2025,
        random.choice([1, 5, 7]),
        13,
        random.randrange(7, 20),
        random.randrange(1, 60),
        tzinfo=UTC,
    )
    step, is_tall = timedelta(minutes=random.choice([10, 60, 240])), random.random() < 0.4
    sheet = Sheet([], [], {})
    for n in range(random.choice([4, 12, 40])):
        values = {"TI101": 70 + n * 7 % 41 / 4 + 0.125, "FI202": 960 + n * 23 % 83 + 0.5}
        sheet.good |= {value: (tag, start + n * step) for tag, value in values.items()}
        lines = (
            [{"Tag": tag, "Value": value} for tag, value in values.items()] if is_tall else [values]
        )
        sheet.lines += lines
        sheet.times += [start + n * step] * len(lines)
    return sheet


def _word(random):
    return "".join(random.choice("bgklprvz") + random.choice("aeiou") for _ in range(3)).title()


def odd_time(sheet, random):
    def marked(*codes):
        return (
            "".join(
                code + random.choice(["-", ".", "_", "~", " ", "/", ":", "'", " x "])
                for code in codes[:-1]
            )
            + codes[-1]
        )

    date = random.choice([("%Y", "%m", "%d"), ("%d", "%b", "%Y"), ("%Y", "%j"), ("%b", "%d", "%Y")])
    form = marked(*date, random.choice(["%H:%M", "%H:%M:%S", marked("%H", "%M", "%S")]))
    form = random.choice(["", "", "T#", "[", "at "]) + form + random.choice(["", "", " h", "]"])
    sheet.time_columns = {random.choice(["Time", "Timestamp", _word(random)]): form}


def split_time(sheet, random):
    dates = [
        {"Date": "%Y-%m-%d"},
        {"Year": "%Y", "Month": "%m", "Day": "%d"},
        {"yr": "%Y", "DOY": "%j"},
    ]
    dates += [{"Year": "%Y", _word(random): "%m", "Day": "%d"}, {"Date": "%d%m%Y"}]
    name = random.choice(["Time", "Hour", "Clock", "Sample time", "Uhrzeit"])
    clocks = [
        {name: form} for form in ("%H%M", "%-H%M", "%H.%M", "%H%M%S", "%H %M", "%H'%M", "%H:%M h")
    ]
    clocks += [
        {"Hour": "%H", "Minute": "%M"},
        {"hh": "%-H", _word(random): "%-M"},
        {_word(random): "%H:%M"},
    ]
    sheet.time_columns = random.choice(dates) | random.choice(clocks)


def local_time(sheet, random):
    zone = ZoneInfo(
        random.choice(["Europe/Madrid", "America/Denver", "Asia/Kolkata", "Australia/Perth"])
    )
    sheet.times = [each.astimezone(zone) for each in sheet.times]
    name = random.choice([zone.key, *map(sheet.times[0].strftime, ["%Z", "UTC%z", "GMT %z"])])
    if random.random() < 0.5:
        last = random.choice(["{} ({})", "{} [{}]", "{} {}", "{}_{}"]).format(
            [*sheet.time_columns][-1], name
        )
        sheet.time_columns = dict(
            zip([*[*sheet.time_columns][:-1], last], sheet.time_columns.values())
        )
    else:
        sheet.title.append(
            random.choice(
                [
                    ["Time zone", name],
                    [f"# TZ={name}"],
                    [f"{_word(random)} ({name})"],
                    [_word(random), name],
                ]
            )
        )


def shift_day(sheet, random):
    """The night is kept under the date on which the day began."""
    start = min(random.choice([5, 6, 7]), sheet.times[0].hour)
    sheet.times = [each - timedelta(days=each.hour < start) for each in sheet.times]


def flagged(sheet, random):
    if "Tag" in sheet.lines[0]:
        marks = random.choice([("True", "False"), ("1", "0"), ("Y", "N"), ("yes", "no")])
        heading, marks = _word(random), random.sample(marks, 2)
        for at, line in enumerate(sheet.lines):
            line[heading] = marks[at % 5 == 3]
            if at % 5 == 3:
                sheet.good.pop(line["Value"], None)


def abbreviated(sheet, random):
    suffix = random.choice([" K", "k", " kW", " Tsd", f" {_word(random)}"])
    for line in sheet.lines:
        for name in sheet.value_headings:
            if isinstance(line[name], float) and line[name] > 1000:
                line[name] = f"{line[name] / 1000:.4f}{suffix}"


def second_table(sheet, random):
    """Its lines are of other tags, which have the old ones' columns."""
    if "Tag" not in sheet.lines[0]:
        at, names = (
            random.randrange(1, len(sheet.lines)),
            {"TI101": _word(random), "FI202": _word(random)},
        )
        header = [*sheet.time_columns, *(names.get(name, name) for name in sheet.lines[0])]
        sheet.inserted[at] = [*random.choice([[], [[]], [[_word(random)]]]), header]
        first = sorted(time for _, time in sheet.good.values())[2 * at]
        sheet.good = {
            v: (names[tag] if time >= first else tag, time) for v, (tag, time) in sheet.good.items()
        }


def settings_above(sheet, random):
    for _ in range(random.randrange(1, 6)):
        sheet.title.append(
            [_word(random), *[random.choice(["3", "0.25", _word(random)])] * random.randrange(1, 3)]
        )


_CHANGES = [
    odd_time,
    split_time,
    local_time,
    shift_day,
    flagged,
    abbreviated,
    settings_above,
    second_table,
]


def misreading(random, path):
    """What was wrong, or None if the file was read rightly or refused with advice."""
    sheet, chosen = _known(random), random.sample(_CHANGES, random.choice([1, 1, 2]))
    for change in sorted(chosen, key=_CHANGES.index):
        change(sheet, random)
    path.write_text(text := sheet.text(random.choice(";\t,")), "utf-8")
    about = f"{[each.__name__ for each in chosen]}: {text[:200]!r}"
    try:
        export = read_exports([str(path)], ReadOptions())
    except InputError as error:
        return None if "--" in str(error) or "split the file" in str(error) else f"{error}; {about}"
    missing = dict(sheet.good)
    for tag, series in export.series.items():
        good = series.take(~np.isnan(series.values))
        for time, value in zip(good.times.tolist(), good.values.tolist()):
            if missing.pop(value, None) != (tag, as_datetime(time)):
                return f"{tag} = {value} at {as_datetime(time)}; {about}"
    is_reported = any("taken as bad" in note for note in export.notes)
    return f"{len(missing)} readings are lost; {about}" if missing and not is_reported else None
