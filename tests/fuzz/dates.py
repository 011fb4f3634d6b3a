"""Times in any form are refused or read rightly, and damaged ones never crash the reader."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

import polars as pl

from frscn_stream.errors import InputError
from frscn_stream.historian.files.cells import kind_of
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.reading import read_exports
from frscn_stream.historian.times import SECOND, parse_duration, parse_time, parse_zone
from tests.fuzz.mutations import damaged_bytes

_DATES = [
    "%Y-%m-%d", "%Y/%-m/%-d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d-%b-%Y", "%b %-d, %Y", "%Y%m%d",
    "%A %-d %B %Y", "%Y年%-m月%-d日", "%d%b%Y", "%Y_%m_%d", "%Y-%j", "%G-W%V-%u", "%Y. %m. %d.", "%d %m %Y",
]  # fmt: skip
_CLOCKS = [
    "%H:%M", "%-H:%M:%S", "%I:%M %p", "%p %-I:%M:%S", "%H.%M.%S", "%H%M", "%H%M%S", "%Hh%M", "%H-%M-%S",
    "%H:%M:%S.%f", "%H:%M:%S,000", "%H:%M:%SZ", "%H:%M:%S +0000", "%-H時%M分", "%H:%M Uhr", "%I.%M%p",
]  # fmt: skip
_JOINS = [" ", " ", " ", "T", "_", "-", ", ", ":", " at ", "/", "  ", " - "]


def case(random, folder):
    date, clock = random.choice(_DATES), random.choice(_CLOCKS)
    form = random.choice(_JOINS).join([date, clock] if random.random() < 0.85 else [clock, date])
    # From the 13th on, so that no date has two meanings.
    start = datetime(
        random.randint(1990, 2040), random.randint(1, 12), random.randint(13, 22), tzinfo=UTC
    )
    step = timedelta(minutes=random.choice([1, 10, 61, 485, 1441]))
    start += timedelta(minutes=random.randrange(1, 1440))
    moments = [start + n * step for n in range(5)]
    cells = [each.strftime(form) for each in moments]
    path = folder / "times.csv"

    def times(cells, **options):
        path.write_text(
            "Time\tA\n" + "".join(f"{cell}\t{n}.5\n" for n, cell in enumerate(cells)), "utf-8"
        )
        return read_exports([str(path)], ReadOptions(**options)).series["A"].times.tolist()

    expected = [int(each.timestamp()) * SECOND for each in moments]
    with suppress(InputError):
        assert times(cells) == expected, (form, cells)
    if random.random() < 0.2:
        assert times(cells, time_format=form.replace("%-", "%")) == expected, (form, cells)

    for at in random.sample(range(5), random.choice([1, 5])):
        cells[at] = damaged_bytes(cells[at].encode(), random, 2).decode(errors="replace")
        kind_of(cells[at])
        for parse in (parse_time, parse_duration, parse_zone):
            with suppress(InputError):
                parse(cells[at])
    options = {"timezone": parse_zone(random.choice(["UTC", "Europe/Berlin", "-11:00"]))}
    options |= random.choice(
        [{}, {}, {"date_order": "ymd"}, {"time_unit": "excel"}, {"time_unit": "s"}]
    )
    with suppress(InputError):
        read_exports(
            [pl.DataFrame({"Time": cells, "A": [1.5] * 5})], ReadOptions(**options)
        ).summary()
