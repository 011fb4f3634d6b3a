"""Work out from an export how its readings should become rows."""

import math
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from frscn_stream.errors import InputError
from frscn_stream.historian.files.export import Export, Series
from frscn_stream.historian.plan import Delay, Plan, RunCondition
from frscn_stream.historian.times import DAY, format_duration, round_duration

MAX_INPUTS = 500

_LEAST_MAX_AGE = 10  # rows
_BREAK_ROWS = 30
_MOST_FILLED_ROWS = 20_000
_MOST_ROWS = 20_000_000
_SHORTEST_HORIZON, _LONGEST_HORIZON = 2_880, 100_000


@dataclass(frozen=True)
class Wishes:
    """What the user asked for. None leaves it to the data. Durations are in microseconds."""

    targets: list[str]
    inputs: list[str] | None = None
    train_rows: int | None = None
    label_delay: Delay = field(default_factory=Delay)
    period: int | None = None  # 0 for one row to each message
    lateness: int = 0
    max_age: int | None = None
    max_gap: int | None = None
    label_tolerance: int | None = None
    label_horizon: int | None = None  # rows
    run_when: RunCondition | None = None
    missing: list[float] = field(default_factory=list)


def make_plan(export: Export, wishes: Wishes) -> tuple[Plan, list[str]]:
    """The plan, from the training rows alone, and notes on what it leaves out."""
    targets = [export.find(name) for name in wishes.targets]
    candidates = _candidates(export, wishes, targets)
    other_labs = _lab_results(export, candidates, targets) if wishes.inputs is None else []
    candidates = [tag for tag in candidates if tag not in other_labs]
    training = _training_part(export, candidates, wishes)
    inputs, notes = _usable(training, candidates, chosen_by_user=wishes.inputs is not None)
    if other_labs:
        notes.append(f"Left out as lab results, not known in time: {', '.join(other_labs)}")
    run_when = wishes.run_when and replace(wishes.run_when, tag=export.find(wishes.run_when.tag))
    if run_when and run_when.tag in targets:
        raise InputError("the run condition cannot be on a target, which is not known in time")
    plan = Plan(
        inputs, targets, [], label_delay=wishes.label_delay, run_when=run_when,
        missing=wishes.missing,
        units={tag: unit for tag, unit in export.units.items() if tag in inputs + targets},
    )  # fmt: skip
    plan = (
        _with_times(plan, training, wishes)
        if export.timed
        else _without_times(plan, export, wishes)
    )
    return replace(plan, horizon=_horizon(plan, training, wishes)), notes


def plan_for(export: Export, plan: Plan) -> Plan:
    """A stored plan, adjusted to a file that is not laid out as the training file was."""
    if export.timed:
        ragged = plan.step and _is_ragged(export, [export.find(tag) for tag in plan.inputs])
        return replace(plan, on_grid=True) if ragged else plan
    rows = max(plan.label_delay.rows, math.ceil(plan.label_delay.duration / (plan.step or 1)))
    return replace(
        plan, step=None, on_grid=False, max_gap=None, label_delay=Delay(rows), label_tolerance=0
    )


def describe(plan: Plan) -> str:
    rows = "one row for each time in the data"
    if plan.on_grid and plan.step:
        ages = sorted(
            {format_duration(age * plan.step) for age in (min(plan.max_ages), max(plan.max_ages))}
        )
        rows = (
            f"a row every {format_duration(plan.step)}, holding tags for up to {' to '.join(ages)}"
        )
    running = f"; running when {plan.run_when}" if plan.run_when else ""
    return f"{len(plan.inputs)} inputs; {rows}; labels {plan.label_delay} late{running}"


def _candidates(export: Export, wishes: Wishes, targets: list[str]) -> list[str]:
    if wishes.inputs is None:
        inputs = [tag for tag in export.series if tag not in targets]
    else:
        inputs = list(dict.fromkeys(export.find(name) for name in wishes.inputs))
    if len(set(targets)) < len(targets) or set(inputs) & set(targets):
        raise InputError(
            "a target is named twice, or as an input too. Past labels are fed back anyway"
        )
    if not 0 < len(inputs) <= MAX_INPUTS:
        raise InputError(
            f"{export.name} gives {len(inputs)} inputs; choose 1 to {MAX_INPUTS} with --inputs"
        )
    return inputs


def _lab_results(export: Export, tags: list[str], targets: list[str]) -> list[str]:
    """Sparse tags that are sampled with a target. As inputs they would give the answer away."""
    sampled, most = export.times(targets), max(len(export.series[tag].times) for tag in tags)
    sparse = [tag for tag in tags if 2 * len(export.series[tag].times) <= most]
    if 2 * len(sampled) > most:
        return []
    return [tag for tag in sparse if np.isin(export.series[tag].times, sampled).mean() > 0.9]


def _training_part(export: Export, inputs: list[str], wishes: Wishes) -> Export:
    if wishes.train_rows is None:
        return export
    times = export.times(inputs)
    end = times[min(wishes.train_rows, len(times)) - 1]
    step = wishes.period or (
        wishes.period is None and _is_ragged(export, inputs) and export.typical_step(inputs)
    )
    if step:
        gaps = np.diff(times, prepend=times[0])
        elapsed = np.cumsum(np.where(gaps > (wishes.max_gap or _BREAK_ROWS * step), step, gaps))
        end = times[np.searchsorted(elapsed, (wishes.train_rows - 1) * step, side="right") - 1]
    part = Export(export.name, export.timed)
    part.series = {
        tag: each.take(slice(np.searchsorted(each.times, end, "right")))
        for tag, each in export.series.items()
    }
    return part


def _usable(training: Export, tags: list[str], chosen_by_user: bool) -> tuple[list[str], list[str]]:
    good = {
        tag: training.series[tag].values[~np.isnan(training.series[tag].values)] for tag in tags
    }
    if chosen_by_user:
        for tag in (tag for tag in tags if len(good[tag]) == 0):
            raise InputError(
                f'"{tag}" has no good reading in the training rows; leave it out of --inputs'
            )
        return tags, []
    mostly_bad = [tag for tag in tags if 2 * len(good[tag]) <= len(training.series[tag].values)]
    kept = [tag for tag in tags if tag not in mostly_bad]
    constant = [tag for tag in kept if np.ptp(good[tag]) == 0]
    constant = constant if len(constant) < len(kept) else []
    if not kept:
        raise InputError(
            f"{training.name} has no input with mostly good readings in the training rows"
        )
    groups = (("mostly bad or not numeric", mostly_bad), ("constant", constant))
    notes = [f"Left out as {why} in training: {', '.join(tags)}" for why, tags in groups if tags]
    return [tag for tag in kept if tag not in constant], notes


def _is_ragged(export: Export, inputs: list[str]) -> bool:
    """Whether tags report at their own times, so that rows must be made on a grid."""
    times, fewest = export.times(inputs), min(len(export.series[tag].times) for tag in inputs)
    if fewest < 0.9 * len(times):
        return True
    # A logger that now and then splits one scan over two nearby times would make two half rows.
    gaps = np.diff(times)
    return fewest < len(times) and len(gaps) > 0 and bool(gaps.min() < np.median(gaps) / 10)


def _phase(times: np.ndarray, step: int) -> int:
    """Just after the logger's scans, if they keep time, so that a row holds the scan beside it."""
    offsets = (times - times[len(times) // 2] + step // 2) % step - step // 2
    near = offsets[np.abs(offsets) <= step // 20]
    if 2 * len(near) <= len(times):
        return 0
    return int(times[len(times) // 2] + np.quantile(near, 0.98, method="lower")) % step


def _without_times(plan: Plan, export: Export, wishes: Wishes) -> Plan:
    durations = (
        wishes.period,
        wishes.lateness,
        wishes.max_age,
        wishes.max_gap,
        wishes.label_tolerance,
    )
    if plan.label_delay.duration or any(durations):
        raise InputError(
            f"{export.name} has no times, so durations cannot apply. Give --label-delay in rows, "
            "or name the times with --time-column"
        )
    return replace(plan, max_ages=[_LEAST_MAX_AGE] * len(plan.tags))


def _with_times(plan: Plan, training: Export, wishes: Wishes) -> Plan:
    times = training.times(plan.inputs)
    on_grid = _is_ragged(training, plan.inputs) if wishes.period is None else wishes.period > 0
    on_grid |= wishes.period is None and wishes.lateness > 0
    step = wishes.period or training.typical_step(plan.inputs)
    if not step or len(times) < 2:
        raise InputError(f"{training.name} has too few readings to train on; export a longer span")
    if not on_grid:
        step = round_duration(float(np.median(np.diff(times))))
    max_ages = [
        wishes.max_age // step
        if wishes.max_age is not None
        else _max_age(training.series[tag], times, step, on_grid)
        for tag in plan.tags
    ]
    max_gap = wishes.max_gap or step * min(max(_BREAK_ROWS, min(max_ages)), _MOST_FILLED_ROWS)
    max_gap = max(max_gap, 2 * wishes.lateness, step)
    gaps = np.diff(times)
    if on_grid and max(gaps[gaps <= max_gap].sum(), 100 * max_gap) / step > _MOST_ROWS:
        raise InputError(
            f"a period of {format_duration(step)} could make over {_MOST_ROWS:,} rows; "
            "pass a longer --period, or a shorter --max-gap or --lateness"
        )
    if on_grid and np.median(gaps) > max_gap:
        raise InputError(
            f"readings come about every {format_duration(np.median(gaps))}, so a period of "
            f"{format_duration(step)} is far too short; pass a longer --period"
        )
    return replace(
        plan, max_ages=max_ages, step=step, on_grid=on_grid, lateness=wishes.lateness,
        phase=_phase(times, step),
        max_gap=max_gap,
        label_tolerance=step // 2 if wishes.label_tolerance is None else wishes.label_tolerance,
    )  # fmt: skip


def _max_age(series: Series, times: np.ndarray, step: int, on_grid: bool) -> int:
    """Twice the longest that the tag kept silent while others spoke. A set point may, for days."""
    if not on_grid:
        return _LEAST_MAX_AGE
    awake = np.cumsum(np.minimum(np.diff(times, prepend=times[0]), _BREAK_ROWS * step))
    heard = np.interp(np.append(series.times, times[-1]), times, awake)
    return max(_LEAST_MAX_AGE, math.ceil(2 * np.diff(heard).max(initial=0) / step))


def _horizon(plan: Plan, training: Export, wishes: Wishes) -> int:
    """Long enough for a late label, and for a challenger to have some hundreds of labels."""
    delay = plan.label_delay.rows + plan.label_delay.duration // (plan.step or 1)
    if wishes.label_horizon is not None:
        if wishes.label_horizon <= delay:
            raise InputError(f"--label-horizon must be more than the label delay of {delay} rows")
        return wishes.label_horizon
    times = training.times(plan.inputs)
    rows = (times[-1] - times[0]) // plan.step if plan.on_grid and plan.step else len(times)
    labels = min(np.isfinite(training.series[tag].values).sum() for tag in plan.targets)
    wanted = max(500 * rows // max(labels, 1), DAY // (plan.step or DAY))
    return int(max(_SHORTEST_HORIZON, min(wanted, _LONGEST_HORIZON), 4 * delay))
