"""A sensor's inputs and rules, and a backtest's verdicts, as text."""

import math
from collections.abc import Iterable, Iterator

from frscn_stream.historian.rows.planning import describe
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.studies.backtest import Backtest
from frscn_stream.studies.controls import controls
from frscn_stream.studies.explanation import explain, figure, ranking, stand_ins
from frscn_stream.studies.finding import Finding
from frscn_stream.studies.gain_tables import gain_findings


def table(rows: list[list[str]], indent: str = "  ") -> list[str]:
    """The first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    return [
        indent + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in rows
    ]


def laid_out(findings: Iterable[Finding]) -> Iterator[str]:
    for title, rows, notes in findings:
        yield f"\n{title}:"
        yield from (line.rstrip() for line in table(rows))
        yield from (f"  {note}" for note in notes)


def explanation(fitted: FittedSensor) -> Iterator[str]:
    units = fitted.plan.units
    yield f"{', '.join(fitted.plan.targets)}: {describe(fitted.plan)}"
    yield from controls(fitted)
    yield from ranked_inputs(fitted)
    yield from laid_out(gain_findings(fitted))
    yield from _stand_ins(fitted)
    for rule in explain(fitted):
        yield f"\nRule {rule.number} governs {rule.share:.0%} of the time: {rule.condition}"
        for target, effects in rule.effects.items():
            rows = [
                [f"THEN {target} follows", "gain per unit", "per typical swing", "response time"]
            ]
            for tag, gain, swing, response in effects:
                name = f"{tag} ({units[tag]})" if tag in units else tag
                rows.append([name, figure(gain), figure(swing), response])
            yield from table(rows)
    yield "\nGains come from history, not step tests: inputs that move together share credit."


def _stand_ins(fitted: FittedSensor) -> Iterator[str]:
    if fitted.model.learner.checks is None:
        yield "\nIts instruments are not checked" + " until it is next tuned" * (
            fitted.choices.instrument_checks and fitted.regrow
        )
        return
    yield "\nIf an instrument fails:"
    for tag, partners, unknown in stand_ins(fitted):
        if partners:
            yield f"  {tag} is estimated from {', '.join(partners)}, to {unknown:.0%} of its swing"
        else:
            yield f"  {tag} has no stand-in, so the prediction falls back toward the lab results"


def ranked_inputs(fitted: FittedSensor) -> Iterator[str]:
    for target, influences in ranking(fitted).items():
        rows = [
            [f"Inputs for {target}", "share", "a rise", "by, per typical swing", "response time"]
        ]
        for tag, share, direction, swing, response in influences:
            rows.append([tag, f"{share:.0%}", direction, figure(swing), response])
        yield from ("", *table(rows))


def verdicts(result: Backtest) -> Iterator[str]:
    aim = result.fitted.choices.coverage
    for verdict in result.verdicts():
        if not math.isnan(verdict.coverage):
            held = f", {verdict.held:,} held back and not scored" * bool(verdict.held)
            rows = [
                [name, f"{error:.4f}", figure(verdict.rmse[name])]
                for name, error in verdict.nrmse.items()
            ]
            yield f"\n{verdict.target}, on {verdict.labels:,} labels after the training rows{held}:"
            yield from table([["", "NRMSE", "RMSE"], *rows])
            if verdict.held:
                yield f"With those held back, the sensor's NRMSE is {verdict.nrmse_with_held:.4f}."
            yield f"The {aim:.0%} interval covered {verdict.coverage:.1%} of them."
        yield str(verdict)
