"""Refuse a small file that would fill the memory once it is read."""

import io
import subprocess
import sys
import zipfile
from contextlib import suppress

from frscn_stream.errors import InputError

_ALWAYS_CELLS, _CELLS_A_BYTE = 10_000_000, 50
_ALWAYS_UNPACKED, _PACKING_RATIO = 2**26, 100
_ALWAYS_MEMORY, _MEMORY_A_BYTE = 2**28, 200

# The reader makes room for every cell up to the furthest, and aborts the process if it cannot.
_TRIAL = """
import sys
import fastexcel
data = sys.stdin.buffer.read()
if sys.platform != "win32":
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if not 0 <= resource.getrlimit(resource.RLIMIT_DATA)[0] < int(sys.argv[1]):
        resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
try:
    book = fastexcel.read_excel(data)
    for name in sys.argv[2:] or book.sheet_names:
        book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").__arrow_c_array__()
except BaseException as error:  # a panic is no Exception
    sys.exit(1 if isinstance(error, Exception) else 3)
"""


def check_cells(rows: int, columns: int, size: int) -> None:
    """`size` is that of the file, in bytes."""
    if rows * columns > max(_ALWAYS_CELLS, _CELLS_A_BYTE * size):
        raise InputError(
            f"it would make a table of {rows:,} rows and {columns:,} columns, out of all "
            "proportion to its size; export it as CSV, with a line for each reading"
        )


def check_workbook(data: bytes, sheet: str | None) -> None:
    """It is first read in a process of its own, which has only so much memory."""
    limit = max(_ALWAYS_UNPACKED, _PACKING_RATIO * len(data))
    parts = []
    with suppress(zipfile.BadZipFile, NotImplementedError, ValueError):
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    if sum(each.file_size for each in parts) > limit:
        raise InputError(f"it unpacks to over {limit:,} bytes; save it again, or as CSV")
    memory = _ALWAYS_MEMORY + _MEMORY_A_BYTE * len(data)
    command = [sys.executable, "-P", "-c", _TRIAL, str(memory), *filter(None, [sheet])]
    code = subprocess.run(command, input=data, capture_output=True, check=False).returncode
    if code == 3:
        raise InputError("it is not a readable Excel file; save it again")
    if code not in (0, 1):  # 1 is an exception, which the real reading will meet too, and explain
        raise InputError(
            f"it needs over {memory // 2**20:,} MiB of memory, out of all proportion to its size; "
            "delete any cells far below or to the right of the table, or save it as CSV"
        )
