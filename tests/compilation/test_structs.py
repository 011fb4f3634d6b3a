import copy
import gc
import pickle
from dataclasses import field

import numba
import numpy as np
import pytest

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.compilation.structs import Struct


class Square(Struct):
    side: float

    @numba.njit
    def area(self):
        return self.side**2


class Strips(Struct):
    sizes: Matrix

    @numba.njit
    def area(self):
        return (self.sizes[:, 0] * self.sizes[:, 1]).sum()


class Drawing(Struct):
    shapes: list[Square | Strips]
    areas: Vector
    frame: Square | None = None
    counted: int = field(init=False)

    @numba.njit
    def measure(self):
        for at, shape in enumerate(self.shapes):
            self.areas[at] = shape.area()
            self.counted += 1
        frame = self.frame
        return 0.0 if frame is None else frame.side


def drawing():
    return Drawing([Square(3), Strips(np.array([[1, 2], [3, 4]]))], np.zeros(2))


def test_compiled_code_calls_each_class_and_writes_in_place():
    made = drawing()
    assert (made.measure(), made.areas.tolist(), made.counted) == (0, [9, 14], 2)


def test_compiled_code_sees_what_python_assigns():
    made = drawing()
    made.shapes[0].side, made.frame, made.areas = 5, Square(7), np.ones(3)
    made.shapes[1].sizes = np.ones((4, 2))
    gc.collect()
    assert (made.measure(), made.areas.tolist()) == (7, [25, 4, 1])


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_shares_nothing_and_has_no_scratch(copied):
    (made := drawing()).measure()
    other = copied(made)
    other.shapes[0].side = 1
    other.measure()
    assert (made.areas[0], other.areas[0], other.counted) == (9, 1, 2)


def test_an_array_with_other_axes_is_refused():
    with pytest.raises(ValueError, match="has 1 axes, not 2"):
        Strips(np.zeros(3))
