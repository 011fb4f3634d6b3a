"""When the plant was stopped or an instrument was faulty, in training and after it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices
from frscn_stream.instruments.faults import Fault
from frscn_stream.instruments.stops import spells
from frscn_stream.model.quality import NOT_RUNNING
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.studies.runs import Run

STOPPED = "stopped"

_JOINED_ROWS = 10  # a shorter break in a fault does not end it
_SUSPICIONS = {
    "stepped": "may have been offset",
    "drifting": "may have been drifting",
    "disagreeing": "disagreed with another tag",
}


class Spell(NamedTuple):
    what: str  # STOPPED, or the word for a fault, such as "frozen"
    tag: str  # empty for a stop
    first: int  # the time of its first row
    last: int
    rows: int

    @property
    def text(self) -> str:
        """
        >>> [Spell(what, "TI106", 0, 9, 10).text for what in ("frozen", "stepped")]
        ['TI106 was frozen', 'TI106 may have been offset']
        """
        return f"{self.tag or 'The plant'} {_SUSPICIONS.get(self.what, f'was {self.what}')}"


def training_spells(fitted: FittedSensor, times: Indices) -> list[Spell]:
    """`times` are those of the training rows."""
    chosen, tags = fitted.model.chosen, fitted.model.inputs
    if chosen is None:
        return []
    found = [_spell(STOPPED, "", times, *rows) for rows in chosen.stops]
    for k, start, stop, fault in chosen.faults:
        found.append(_spell(Fault(fault).name.lower(), tags[k], times, start, stop))
    return sorted(found, key=lambda spell: spell.first)


def run_spells(run: Run) -> list[Spell]:
    """From the reasons that were published."""
    joined, which = np.unique(np.array(run.reasons, object), return_inverse=True)
    holders: dict[tuple[str, str], list[int]] = {}
    for at, reasons in enumerate(joined):
        for subject in _subjects(reasons):
            holders.setdefault(subject, []).append(at)
    found = []
    for subject, places in holders.items():
        starts, stops = np.transpose(spells(np.isin(which, places)))
        apart = starts[1:] - stops[:-1] >= _JOINED_ROWS
        edges = zip(starts[np.r_[True, apart]].tolist(), stops[np.r_[apart, True]].tolist())
        found += [_spell(*subject, run.times, *rows) for rows in edges]
    return sorted(found, key=lambda spell: spell.first)


def _subjects(reasons: str) -> Iterator[tuple[str, str]]:
    for reason in reasons.split("; "):
        what, _, tag = reason.partition(" tag: ")
        if reason == NOT_RUNNING:
            yield STOPPED, ""
        elif tag and what != "uncertain":
            yield "missing" if what in ("bad", "stale") else what, tag


def _spell(what: str, tag: str, times: Indices, start: int, stop: int) -> Spell:
    return Spell(what, tag, int(times[start]), int(times[stop - 1]), stop - start)
