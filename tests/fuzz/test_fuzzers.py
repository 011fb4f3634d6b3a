"""The first few cases of each fuzzer, so that they keep working. `make fuzz` runs many more."""

import importlib
import random

import pytest

from tests.support.damaged_exports import misreading


@pytest.mark.parametrize("target", ["formulas", "messages", "stored", "dates", "tables"])
def test_damaged_input_is_refused_or_read(target, tmp_path):
    case = importlib.import_module(f"tests.fuzz.{target}").case
    for number in range(40):
        case(random.Random(number), tmp_path)


def test_a_shape_that_the_reader_was_not_taught_is_never_misread(tmp_path):
    faults = [misreading(random.Random(number), tmp_path / "export.csv") for number in range(200)]
    assert [*filter(None, faults)] == []
