"""Why a prediction may be wrong, in words."""

import functools
from collections.abc import Sequence
from typing import Any

from frscn_stream.arrays import Vector
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.prediction import Flag
from frscn_stream.network.scaling import SPIKE

ADAPTATION_LIMIT = "adaptation limit"
NO_EVIDENCE = "no evidence"
NO_RECENT_LABEL = "no recent label"
WARMING_UP = "warming up"

NOT_RUNNING = "not running"

ABOUT_INPUTS = Flag.OUT_OF_RANGE | Flag.SPIKE
MAKE_BAD = Flag.SPIKE | Flag.TOO_LITTLE_LEFT | Flag.STOPPED

_WORDS = {
    Flag.NO_EVIDENCE: NO_EVIDENCE,
    Flag.TOO_LITTLE_LEFT: "too few sound tags",
    Flag.NEW_GRADE: "new grade",
    Flag.INCOMPLETE_BATCH: "incomplete batch",
}

Flags = tuple[int, ...]
"""A row's `Flag` bits, for each output."""


def output_reasons(outputs: Sequence[Any], flags: Flags, frozen: bool, running: bool) -> list[str]:
    raised, reasons = functools.reduce(int.__or__, flags), []
    if running:
        if raised & Flag.WARMING_UP:
            reasons.append(WARMING_UP)
        elif frozen:
            reasons.append("learning frozen")
        elif raised & Flag.NO_RECENT_LABEL:
            reasons.append(NO_RECENT_LABEL)
        reasons += [words for flag, words in _WORDS.items() if raised & flag]
    for name, own in zip(outputs, flags):
        if own & Flag.AT_LIMIT:
            reasons.append(f"at limit: {name}")
        if own & Flag.AT_ADAPTATION_LIMIT:
            reasons.append(f"{ADAPTATION_LIMIT}: {name}")
    return reasons


def out_of_range(tag: object) -> str:
    return f"out of range: {tag}"


def input_reasons(learner: Learner, tags: list[Any], values: Vector) -> list[str]:
    """For each of the learner's own inputs that is far from those of training."""
    known = learner.network.layers.inputs.T.tolist()
    return [
        f"spike: {tag}" if abs((value - mean) * gain) > SPIKE else out_of_range(tag)
        for tag, value, (mean, gain, low, high, _) in zip(tags, values.tolist(), known)
        if value < low or value > high
    ]
