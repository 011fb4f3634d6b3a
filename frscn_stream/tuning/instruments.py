"""Set up the checks on a tuned network's tags, and run them over its own training rows."""

import copy
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.instruments.checks import SPREADS, InstrumentChecks, run_over
from frscn_stream.instruments.faults import Fault
from frscn_stream.instruments.habits import Habits
from frscn_stream.instruments.partners import PartnerSearch, Timescales
from frscn_stream.instruments.signals import Signals
from frscn_stream.instruments.stops import spells
from frscn_stream.instruments.tag_check import TagCheck
from frscn_stream.learning.block import RowStatus
from frscn_stream.learning.examples import Examples
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.network.scaling import SPREAD
from frscn_stream.tuning.growth import Grown
from frscn_stream.tuning.output_priors import OutputPriors
from frscn_stream.tuning.terms import Inputs

_GAIN_WORK = 2e7  # features to compute, in measuring the gains
_GAIN_ROWS = (200, 3_000)
_INDEPENDENT_ROWS = 8  # between two labels
_SEARCH_MARGIN = 2.0
_MOST_TRIED = 8
_EVIDENCE = 3.0  # that a repair must add to the labels' log likelihood


class FaultySpell(NamedTuple):
    input: int
    start: int
    stop: int
    fault: int

    def shifted(self, rows: int) -> "FaultySpell":
        return self._replace(start=self.start + rows, stop=self.stop + rows)


class Repair(NamedTuple):
    """Its spell's rows are positions among the examples."""

    spell: FaultySpell
    values: Vector
    doubtful: Indices  # the rows at which even those would mislead


def fit_checks(
    values: Matrix,
    first_whole: int,
    inputs: Inputs,
    grown: Grown,
    output_models: list[OutputModel],
    spacing: int,
    by_grade: dict[int, Vector],
) -> InstrumentChecks:
    """`values` has NaN for each reading that is known to be wrong. `by_grade` has the spread over
    the grades of some inputs' gains on each output."""
    timescales, means, gains = Timescales(spacing), inputs.ranges[0], SPREAD * inputs.ranges[1]
    if (age := grown.network.layers.age_input) >= 0:  # it is counted, and not measured
        gains[grown.columns[age]] = 0.0
    search, tags = PartnerSearch(values, means, gains, timescales), []
    usual_errors = np.array([_usual_error(each) for each in output_models])
    for at, changes in enumerate(_changes(grown, inputs, output_models)):
        k, swings = grown.columns[at], np.sqrt(np.mean(changes**2, axis=0)) + 1e-9
        swings = np.hypot(swings, by_grade.get(k, 0.0))
        if gains[k]:
            rate = 1 / (1 + grown.delay_of(at))
            estimates = search.estimates(k, first_whole, rate)
            residuals = np.zeros((3, len(estimates.spreads)))
            tolerance = float((usual_errors / swings).min())
            tags.append(
                TagCheck(k, estimates, changes.mean(axis=0), swings, rate, tolerance, *residuals)
            )
    watched = np.array(sorted({k for tag in tags for k in (tag.place, *tag.estimates.partners)}))
    signals = Signals.of(watched.astype(np.int64), means, gains, timescales.lag_rates)
    for tag in tags:
        tag.place = int(np.searchsorted(watched, tag.place))
        signals.tolerances[tag.place] = tag.tolerance
        tag.estimates.partners = np.searchsorted(watched, tag.estimates.partners)
    return InstrumentChecks(
        signals,
        tags,
        Habits.of(values[first_whole:]),
        np.zeros(len(means)),
        timescales.lasting_rows,
        min(spacing / _INDEPENDENT_ROWS, 1.0),
    )


def find_repairs(
    checks: InstrumentChecks, examples: Examples, inputs: Inputs, outputs: list[OutputPriors]
) -> list[Repair]:
    """The faults in the training rows. Their limits were measured on these same rows, so tighter
    ones find candidates here, and a candidate counts if its repair makes the labels likelier."""
    checks = copy.deepcopy(checks)
    checks.first_whole_row = examples.first_whole
    for estimates in (tag.estimates for tag in checks.tags):
        estimates.jump_limit = min(estimates.jump_limit, _SEARCH_MARGIN * estimates.common_jump)
        estimates.drift_limit /= _SEARCH_MARGIN
    running = np.flatnonzero(examples.statuses != RowStatus.STOPPED)
    batches = inputs.batch_numbers(np.arange(len(inputs.values)))
    settled = (examples.statuses < RowStatus.STOPPED).astype(np.int64)
    if batches is not None:
        settled[np.diff(batches, prepend=0) > 0] = 0
    found = run_over(checks, inputs.values, settled, np.zeros(SPREADS + len(outputs)))
    labelled = np.unique(np.concatenate([each.relevance.rows for each in outputs]))
    candidates = []
    for tag, (values, faults, variances) in zip(checks.tags, zip(*(each.T for each in found))):
        for first, last in spells(faults[running] > 0):
            start, stop = int(running[first]), int(running[last - 1]) + 1
            fault = int(np.bincount(faults[running[first:last]]).argmax())
            spell = FaultySpell(checks.column(tag), start, stop, fault)
            doubtful = start + np.flatnonzero(variances[start:stop] > 1)
            if labels := np.diff(labelled.searchsorted((start, stop)))[0]:
                candidates.append((labels, Repair(spell, values[start:stop], doubtful)))
    candidates.sort(key=lambda each: -each[0])
    return [each for _, each in candidates[:_MOST_TRIED] if _helps(each, inputs, outputs)]


def _helps(repair: Repair, inputs: Inputs, outputs: list[OutputPriors]) -> bool:
    k, start, stop, fault = repair.spell
    column = inputs.values[:, k].copy()
    column[start:stop] = repair.values
    gain = sum(each.relevance.gain_from(k, column) for each in outputs)
    return gain > _EVIDENCE * (2 if fault > Fault.FROZEN else 1)


def _usual_error(output_model: OutputModel) -> float:
    return output_model.interval.half_width(1.0) / 2


def _changes(grown: Grown, inputs: Inputs, output_models: list[OutputModel]) -> list[Matrix]:
    """For each input, (rows, outputs): how far one standard deviation more moves the outputs."""
    network = grown.network
    count = int(np.clip(_GAIN_WORK / (network.n_inputs * network.n_features), *_GAIN_ROWS))
    values = inputs.values[:, grown.columns]
    values = values[np.isfinite(values).any(axis=1)][-count:]
    rows = np.arange(0, len(values), 10)
    weights = np.array([each.readout.input_weights(network.n_features) for each in output_models])
    before, changes = network.features_at(values, rows), []
    for at, (mean, gain) in enumerate(network.layers.inputs[:2].T):
        moved = values.copy()
        # Toward the mean, where the network has been trained.
        side = 1.0 if np.nansum(values[:, at] - mean) < 0 else -1.0
        moved[:, at] += side / (SPREAD * gain) if gain and at != network.layers.age_input else 0.0
        changes.append(side * (network.features_at(moved, rows) - before) @ weights.T)
    return changes
