"""The gains and their warnings, laid out to be read."""

import math
from collections.abc import Iterator

from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.studies.explanation import figure
from frscn_stream.studies.finding import Finding
from frscn_stream.studies.gains import CONFIDENCE, Gain, Gains

_MOST_GRADES = 12


def gain_findings(fitted: FittedSensor) -> Iterator[Finding]:
    found, units, learner = Gains.of(fitted), fitted.plan.units, fitted.model.learner
    lag = learner.grade_lag
    varying = [fitted.model.used_inputs[k] for k in lag.places] if lag else []
    for target in fitted.plan.targets:
        own = found._replace(gains=[each for each in found.gains if each.target == target])
        levels = [each for each in found.levels if each.target == target]
        table = [["Input", "Gain", "Unit", f"{CONFIDENCE:.0%} interval"]]
        for each in (each for each in own.gains if each.grade == own.gains[0].grade):
            unit = f"{units.get(target, target)} per {units.get(each.tag, 'unit')}"
            table.append(
                [each.tag + " (!)" * bool(each.warning), figure(each.gain), unit, _interval(each)]
            )
        notes = [f"(!) {warning}." for warning in own.warnings]
        if learner.batches is not None:
            notes.append(
                "Each is the change at a batch's end, if the input is higher all through it."
            )
        if not found.checked:
            notes.append(
                "The model holds no rows in which to look for control, or for inputs in step."
            )
        yield Finding(
            f"Gains on {target}" + (f" in grade {levels[0].grade}" if levels else ""), table, notes
        )
        if levels:
            gains = {(each.grade, each.tag): each for each in own.gains}
            tags = [tag for tag in varying if (levels[0].grade, tag) in gains]
            table = [["Grade", "Labels", "Usual level", *(f"Gain of {tag}" for tag in tags)]]
            for _, grade, labels, level in levels[:_MOST_GRADES]:
                cells = (gains[grade, tag] for tag in tags)
                shown = [f"{figure(each.gain)} ({_interval(each)})" for each in cells]
                table.append([grade, f"{labels:,}", figure(level), *shown])
            notes = ["The other gains are shared." if tags else "All grades share their gains."]
            if len(levels) > _MOST_GRADES:
                notes.append(f"These are the commonest of {len(levels)} grades.")
            yield Finding(f"{target} by grade, as fitted", table, notes)


def _interval(gain: Gain) -> str:
    return "unknown" if math.isnan(gain.low) else f"{figure(gain.low)} to {figure(gain.high)}"
