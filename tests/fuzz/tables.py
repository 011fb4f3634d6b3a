"""A damaged export is refused or read. One that is changed as a plant might is never misread."""

import functools
import io
from contextlib import suppress
from pathlib import Path

from frscn_stream.errors import InputError
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.reading import read_exports
from frscn_stream.historian.times import parse_zone
from frscn_stream.studies.csv_output import write_readings
from tests.fuzz.mutations import damaged_bytes
from tests.support.damaged_exports import misreading

_OPTIONS = [
    {"header_row": 0}, {"header_row": 2}, {"first_data_row": 3}, {"layout": "tall"}, {"layout": "pairs"},
    {"layout": "wide"}, {"decimal": ","}, {"separator": "space"}, {"time_column": ["none"]},
    {"time_column": ["Time"]}, {"time_column": ["Date", "Time"]}, {"batch": "batch"}, {"grade": "Tag"},
    {"batch": "Value"}, {"timezone": parse_zone("Europe/Berlin")}, {"day_starts": "07:00"},
    {"time_format": "%Y-%m-%d %H:%M"}, {"suffixes": "multiply"}, {"row_order": "newest-first"},
    {"tag_column": "Tag"}, {"quality_column": "Quality"}, {"only_asset": "Top"}, {"empty_rows": "keep"},
]  # fmt: skip
_BATCHES = b"batch,age,feed,titre\nB1,0,1.5,\nB1,0.5,2.5,\nB1,1,3.5,7\nB2,0,1.5,\nB2,0.5,2.5,8\n"
_ASSAYS = [b"batch,y\nB1,1.5\nB2,2.5\n", b"batch,age,y\nB1,0.5,1.5\nB2,9,2.5\n", _BATCHES]


@functools.cache
def _samples():
    paths = sorted((Path(__file__).parents[1] / "historian/files").glob("*/**/*.*"))
    return [path.read_bytes()[:3000] for path in paths if path.suffix not in (".pyc", ".toml")]


def case(random, folder):
    if random.random() < 0.25:
        fault = misreading(random, folder / "export.csv")
        assert fault is None, fault
        return
    files, options = [random.choice(_samples())], random.choice([{}] * 30 + _OPTIONS)
    if random.random() < 0.1:
        files, options = [_BATCHES, random.choice(_ASSAYS)], options | {"batch": "batch"}
    paths = [folder / f"export{n}" for n in range(len(files))]
    for path, data in zip(paths, files):
        path.write_bytes(data if random.random() < 0.15 else damaged_bytes(data, random))
    with suppress(InputError):
        export = read_exports([*map(str, paths)], ReadOptions(**options))
        export.summary()
        write_readings(export, io.BytesIO())
