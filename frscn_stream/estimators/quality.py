"""The quality of a regressor's prediction."""

import math
from typing import NamedTuple

from frscn_stream.learning.prediction import Flag
from frscn_stream.learning.row_buffer import RowBuffer
from frscn_stream.model.model import Model
from frscn_stream.model.quality import input_reasons, output_reasons


class Quality(NamedTuple):
    quality: str  # "good", "uncertain" or "bad"
    reasons: list[str]


def quality_of(model: Model, sample: RowBuffer) -> Quality:
    tags, flags = model.used_inputs, tuple(int(each.flags) for each in sample.predictions())
    missing = [tag for tag, value in zip(tags, sample.inputs) if not math.isfinite(value)]
    reasons = [f"missing tag: {tag}" for tag in missing if tag is not None]
    reasons += output_reasons(model.outputs, flags, model.frozen, running=True)
    bad = flags[0] & Flag.SPIKE or (reasons and len(missing) == len(tags))
    reasons += input_reasons(model.learner, tags, sample.inputs)
    return Quality("bad" if bad else "uncertain" if reasons else "good", reasons)
