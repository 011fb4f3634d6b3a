"""How every kernel is compiled.

No kernel uses `fastmath`. NaN checks therefore work, and sums keep their order, so that a sensor
which moves to another machine continues with the same bits.
"""

import functools
import os
import re
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(function: Kernel) -> Kernel:
    """Compile on first use and keep the result on disk.

    It keeps the GIL, since handing that over costs far more than one row's work.
    """
    return _compile(function, nogil=False)


def compiled_loop(function: Kernel) -> Kernel:
    """`compiled`, for a loop over many rows, during which other threads can run."""
    return _compile(function, nogil=True)


def _compile(function: Kernel, nogil: bool) -> Kernel:
    options: dict[str, Any] = {"nogil": nogil, "error_model": "numpy", "no_cfunc_wrapper": True}
    # Numba's cache is by name, and only notices a change to the function's own file.
    function.__qualname__ += f"_{_source_digest(function.__module__)}"
    try:
        # Numba caches beside the source or, where that is read-only, under the user's home.
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        folder = _private_temporary_folder()
        if folder:
            vars(numba.config)["CACHE_DIR"] = str(folder)
        return cast(Kernel, numba.njit(cache=folder is not None, **options)(function))


@functools.cache
def _source_digest(module: str) -> str:
    """Of the module and of all that it imports from this package, which its kernels may call."""
    source = Path(str(sys.modules[module].__file__)).read_text("utf-8")
    imported = re.findall(r"^from (frscn_stream\.\S+) import", source, re.MULTILINE)
    text = source + "".join(map(_source_digest, imported))
    return f"{zlib.crc32(text.encode()):08x}"


def _private_temporary_folder() -> Path | None:
    """A cache for accounts with no home. It holds machine code, so nobody else may own it."""
    try:
        folder = Path(tempfile.gettempdir(), f"frscn-stream-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except (OSError, AttributeError):
        return None
    private = stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o077
    return folder if private and found.st_uid == os.getuid() else None
