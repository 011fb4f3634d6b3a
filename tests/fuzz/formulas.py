"""A formula or a settings file is refused or read. A sound formula has Python's own value."""

import math
from contextlib import suppress

from frscn_stream.errors import InputError
from frscn_stream.historian.rows.calculations import Calculation
from frscn_stream.historian.rows.plan import RunCondition
from frscn_stream.settings.description import DECLARATIONS, Settings
from tests.fuzz.mutations import damaged_bytes

_VALUES = {"a": 2.5, "b": -0.75, "c": 40.0}
_PYTHON = {"log": math.log, "sqrt": math.sqrt, "abs": abs, "min": min, "max": max} | _VALUES
_SETTINGS = [
    '"x"', '"1h"', '"0..100"', '"a=+"', '"a > 1"', '"0,1,4-7"', '"2025-03-01..2025-03-09"', "3", "-1",
    "0.5", "inf", "true", "[1, 2]", '["a", "b"]', "[[0, 1]]", "{a = 1}", "{a = [0, 1]}", "2025-03-13",
    "08:00:00", '"+01:00"', "[{a = [0, 1]}]", '"1e400"', '"99999999999999999999d"',
]  # fmt: skip


def _expression(random, depth):
    if depth == 0:
        return random.choice([*_VALUES, "2.0", "0.0", "1e3"])
    left, right = (_expression(random, random.randrange(depth)) for _ in range(2))
    forms = ["{} + {}", "{} - {}", "{}*{}", "{} / {}", "-({})", "({}) * ({})", "max({}, {})"]
    return random.choice([*forms, "log({})", "sqrt({})", "abs({})"]).format(left, right)


def case(random, folder):
    text = _expression(random, random.randint(1, 6))
    try:
        expected = eval(text, dict(_PYTHON))
    except (ArithmeticError, ValueError):
        expected = math.nan
    found = Calculation.parse(f"r = 0 * a + ({text})", str).value(_VALUES)
    assert found == expected or (math.isnan(found) and not math.isfinite(expected)), text

    piece = random.choice(["a+", "-", "(", "a.", "a^", "abs(", "'", "[", "a if ", "not ", "1<"])
    long = piece * random.randrange(1000 // len(piece)) + "a"
    for each in (text, long, long + ")" * long.count("(")):
        each = (
            each
            if random.random() < 0.3
            else damaged_bytes(each.encode(), random).decode("utf-8", "replace")
        )
        with suppress(InputError):
            assert not math.isinf(Calculation.parse(f"r={each}", str).value(_VALUES))
        with suppress(InputError):
            RunCondition.parse(f"{each} > 1")

    names = random.sample(sorted(DECLARATIONS), 2)
    settings = "".join(f"{name} = {random.choice(_SETTINGS)}\n" for name in names).encode()
    (path := folder / "settings.toml").write_bytes(
        random.choice([settings, damaged_bytes(settings, random)])
    )
    with suppress(InputError):
        Settings.of({}, path)
