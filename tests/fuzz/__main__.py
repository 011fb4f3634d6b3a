"""Feed damaged input to our own parsers: `make fuzz`, or `python -m tests.fuzz tables`.

Each case is made from its number alone. `--first N --cases 1` runs one again.
"""

import argparse
import faulthandler
import importlib
import itertools
import os
import random
import resource
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

TARGETS = ("formulas", "messages", "stored", "dates", "tables")
_MEMORY = 3 * 2**30
_SLOW, _STUCK = 5, 240  # seconds for a case; compiling the kernels takes a minute or two


def fuzz(target, numbers, seconds, folder):
    """Returns how many kinds of fault there were. A case fails by raising anything."""
    case = importlib.import_module(f"tests.fuzz.{target}").case
    faults, count, end = set(), 0, time.monotonic() + seconds
    for number in itertools.takewhile(lambda _: time.monotonic() < end, numbers):
        (folder / "number").write_text(str(number))  # in case the process dies
        faulthandler.dump_traceback_later(_STUCK, exit=True)
        started, count = time.process_time(), count + 1
        try:
            case(random.Random(number), folder)
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # a panic in Rust is no Exception
            frames = traceback.extract_tb(error.__traceback__)
            ours = [each for each in frames if "frscn_stream" in each.filename] or frames
            if (fault := (type(error), ours[-1].filename, ours[-1].lineno)) not in faults:
                faults.add(fault)
                place = f"{Path(fault[1]).name}:{fault[2]}"
                print(f"{target} {number}: {place}: {error!r:.400}", flush=True)
        if (spent := time.process_time() - started) > _SLOW:
            print(f"{target} {number}: took {spent:.0f} s", flush=True)
    faulthandler.cancel_dump_traceback_later()
    print(f"{target}: {count:,} cases, {len(faults)} kinds of fault", flush=True)
    return len(faults)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="|".join(TARGETS), default=TARGETS)
    parser.add_argument("--seconds", type=float, default=600, help="for each target")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cases", type=int, default=sys.maxsize // 2)
    given = parser.parse_args()
    # With these, a wrong index in compiled code is an IndexError.
    os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(Path("build/fuzz").resolve())}
    resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY, _MEMORY))
    faulthandler.enable()
    warnings.simplefilter("ignore")
    numbers = range(given.first, given.first + given.cases)
    with tempfile.TemporaryDirectory(prefix="fuzz") as folder:
        print(f"The latest case is kept in {folder}", flush=True)
        faults = sum(fuzz(each, numbers, given.seconds, Path(folder)) for each in given.targets)
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
