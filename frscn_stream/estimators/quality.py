"""The quality of a regressor's prediction."""

import math
from typing import NamedTuple

from frscn_stream.instruments.faults import Fault
from frscn_stream.learning.prediction import Flag
from frscn_stream.learning.row_buffer import RowBuffer
from frscn_stream.model.model import Model
from frscn_stream.model.quality import (
    MAKE_BAD,
    NOT_RUNNING,
    input_reasons,
    out_of_range,
    output_reasons,
)


class Quality(NamedTuple):
    quality: str  # "good", "uncertain" or "bad"
    reasons: list[str]


def quality_of(model: Model, sample: RowBuffer, faults: dict[int, Fault] | None) -> Quality:
    """`faults` are by input, and None for an earlier row, whose faults are no longer known."""
    tags, flags = model.used_inputs, tuple(int(each.flags) for each in sample.predictions())
    if flags[0] & Flag.STOPPED:
        return Quality("bad", [NOT_RUNNING])
    missing = [tag for tag, value in zip(tags, sample.inputs) if not math.isfinite(value)]
    reasons = [Fault.MISSING.reason(tag) for tag in missing if tag is not None]
    if flags[0] & Flag.FAULTY_TAG:
        named = ((model.inputs[k], fault) for k, fault in sorted((faults or {}).items()))
        reasons += [fault.reason(tag) for tag, fault in named]
        reasons += ["faulty tag"] * (faults is None)
    reasons += output_reasons(model.outputs, flags, model.frozen, running=True)
    bad = flags[0] & MAKE_BAD or (reasons and len(missing) == len(tags))
    reasons += input_reasons(model.learner, tags, sample.inputs)
    if model.retuner and (k := model.retuner.moved_input) is not None:
        reasons = [*dict.fromkeys([*reasons, out_of_range(model.inputs[k])])]
    return Quality("bad" if bad else "uncertain" if reasons else "good", reasons)
