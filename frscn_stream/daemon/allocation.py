"""Memory management to suit the daemon. It is process-wide, so only `frscn run` asks for it."""

import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's names for `mallopt`


def tune_allocation() -> None:
    # A batch is many short-lived objects with no cycles, which the collector need not scan.
    gc.freeze()
    gc.set_threshold(100_000, 5, 5)
    if platform.libc_ver()[0] == "glibc":
        # State passes through buffers of megabytes, made in one thread and freed in another. Left
        # alone, glibc returns each to the kernel, which must then clear new pages for the next.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_TRIM_THRESHOLD, 64 * 2**20)
        mallopt(_ARENA_MAX, 1)
