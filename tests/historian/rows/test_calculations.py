import math

import pytest

from frscn_stream.errors import InputError
from frscn_stream.historian.readings import find_tag
from frscn_stream.historian.rows.calculations import Calculation

VALUES = {"FI101": 4.0, "unit.TI2": 100.0, "10-PI 3": 2.0, "zero": 0.0, "bad": math.nan}


def parsed(expression):
    return Calculation.parse(f"x={expression}", lambda name: find_tag(name, VALUES, "it"))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("unit.TI2 - 12.5 * log10(`10-PI 3` / 0.2)", 87.5),
        ('-fi101^2 + "10-PI 3"', -14),
        ("max(FI101, 5, sqrt(unit.TI2)) / ln(exp(2))", 5),
        *(
            (each, math.nan)
            for each in ("FI101 / zero", "log(zero)", "(-FI101)^0.5", "min(1, bad)", "FI101^9999")
        ),
    ],
)
def test_values(expression, value):
    assert parsed(expression).value(VALUES) == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("open('file')", "cannot calculate"),
        ("FI101.real.x", "has no tag"),
        ("[FI101][0]", "cannot calculate"),
        ("log(FI101, 2)", "cannot calculate"),
        ("10-PI 3", "in quotes"),
        ("FI102", 'did you mean "FI101"'),
        ("1 + 1", "no tag in it"),
        ("", "NAME=EXPRESSION"),
    ],
)
def test_what_is_not_a_formula_is_refused(expression, words):
    with pytest.raises(InputError, match=words):
        parsed(expression)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("+".join(["a"] * 400), 600),
        ("-" * 501 + "a", -1.5),
        ("a" + "^1" * 400, 1.5),
        (".".join("a" * 400), 7),
    ],
    ids=["sum", "signs", "powers", "dots"],
)
def test_a_formula_may_be_as_deep_as_it_is_long(formula, value):
    assert Calculation.parse(f"r={formula}", str).value({"a": 1.5, ".".join("a" * 400): 7}) == value
