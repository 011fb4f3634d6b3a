"""Work out from an export how its readings should become rows."""

import math
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np
from msgspec.structs import replace

from frscn_stream.errors import Caution, InputError
from frscn_stream.historian.files.export import Export, Series
from frscn_stream.historian.files.lab_results import in_lab_file, sampled_with
from frscn_stream.historian.readings import fold
from frscn_stream.historian.rows.calculations import Calculation
from frscn_stream.historian.rows.plan import Delay, Plan, RunCondition
from frscn_stream.historian.times import DAY, format_duration, in_rows, round_duration

MAX_INPUTS = 500
MAX_HORIZON = 10**7  # rows

_LEAST_MAX_AGE = 10  # rows
_BREAK_ROWS = 30
_MOST_FILLED_ROWS = 20_000
_MOST_ROWS = 20_000_000
_SHORTEST_HORIZON, _LONGEST_HORIZON = 2_880, 100_000


@dataclass(frozen=True)
class FitOptions:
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
    label_horizon: int | timedelta | None = None  # rows, or as many as that time holds
    run_when: RunCondition | None = None
    missing: list[float] = field(default_factory=list)
    train_until: int | None = None
    excluded: list[tuple[int, int]] = field(default_factory=list)
    calculations: list[Calculation] = field(default_factory=list)
    composite: int = 0  # a label is the mean over so long
    composite_starts: bool = False  # at its time, and does not end there
    sample_time_error: int = 0
    label_window: int | timedelta | None = None  # in place of `composite`, in rows
    grade: str | None = None
    batch: str | None = None
    flow: str | None = None

    def window(self, plan: Plan) -> int:
        """How many rows a label is the mean of. One of uncertain time may be of any nearby row."""
        return max(self._mean_of(plan.step), 1) + 2 * self._margin(plan.step or 1)

    def label_shift(self, step: int) -> int:
        span = self.composite or self._mean_of(step) * step
        return span * self.composite_starts + step * self._margin(step)

    def _mean_of(self, step: int | None) -> int:
        if self.label_window is not None:
            return in_rows(self.label_window, step, "--window")
        return round(self.composite / (step or 1))

    def _margin(self, step: int) -> int:
        return round(self.sample_time_error / step)


def make_plan(export: Export, options: FitOptions) -> tuple[Plan, list[str]]:
    """The plan, from the training rows alone, and notes on what it leaves out."""
    targets = [export.find(name) for name in options.targets]
    candidates = _candidates(export, options, targets)
    operands = [tag for each in options.calculations for tag in each.tags.values()]
    operands = [tag for tag in operands if tag in export.series]
    other_labs, lab_notes = _lab_results(
        export, candidates if options.inputs is None else [], targets
    )
    candidates = [tag for tag in candidates if tag not in other_labs]
    training = _training_part(export, candidates + operands, targets, options)
    inputs, notes = _usable(training, candidates, targets, options)
    named = [export.find(tag) for tag in (options.grade, options.batch) if tag]
    inputs = list(
        dict.fromkeys([*inputs, *([export.find(options.flow)] if options.flow else ()), *named])
    )
    run_when = options.run_when and replace(options.run_when, tag=export.find(options.run_when.tag))
    if run_when and run_when.tag in targets:
        raise InputError("the run condition cannot be on a target, which is not known in time")
    for each in options.calculations:
        if wrong := set(each.tags.values()) & export.names.keys():
            raise InputError(
                f"{each.name} is calculated from {wrong.pop()}, whose values are names; calculate "
                "it from process tags"
            )
        if too_late := set(each.tags.values()) & {*targets, *other_labs}:
            raise InputError(
                f"{each.name} is calculated from {too_late.pop()}, a lab result that is not known "
                "in time; calculate it from process tags"
            )
        inputs = [*inputs, each.name]
    plan = Plan(
        inputs, targets, [], label_delay=options.label_delay, run_when=run_when,
        missing=options.missing, excluded=options.excluded, calculations=options.calculations,
        units={tag: unit for tag, unit in export.units.items() if tag in inputs + targets},
        names=_names(training, export, named, options),
    )  # fmt: skip
    plan = (
        _with_times(plan, training, options)
        if export.timed
        else _without_times(plan, export, options)
    )
    # A name stands until another comes.
    ages = [_MOST_ROWS if tag in named else age for tag, age in zip(plan.tags, plan.max_ages)]
    return replace(
        plan, max_ages=ages, horizon=_horizon(plan, training, options)
    ), notes + lab_notes


def _names(
    training: Export, export: Export, tags: list[str], options: FitOptions
) -> dict[str, dict[float, str]]:
    """Those of the grades in training. A batch's is never needed again."""
    names: dict[str, dict[float, str]] = {tag: {} for tag in tags}
    if options.grade:
        met = set(training.series[grade := tags[0]].values.tolist())
        names[grade] = {code: name for code, name in export.names[grade].items() if code in met}
    return names


def plan_for(export: Export, plan: Plan) -> Plan:
    """A stored plan, adjusted to a file that is not laid out as the training file was."""
    if export.timed:
        ragged = plan.step and _is_ragged(
            export,
            export.present([tag for tag in plan.tags if tag not in plan.names]),
            export.present(plan.targets),
        )
        return replace(plan, on_grid=True) if ragged else plan
    delay = Delay(plan.label_delay_rows)
    return replace(
        plan, step=None, on_grid=False, max_gap=None, label_delay=delay, label_tolerance=0,
        excluded=[], label_shift=0, collection=0,
    )  # fmt: skip


def describe(plan: Plan) -> str:
    rows = "one row for each time in the data"
    if plan.on_grid and plan.step:
        ages = sorted(
            {format_duration(age * plan.step) for age in (min(plan.max_ages), max(plan.max_ages))}
        )
        rows = (
            f"a row every {format_duration(plan.step)}, with a tag stale after {' to '.join(ages)}"
        )
    count = len(plan.inputs) - len(plan.names)
    running = f"; running when {plan.run_when}" if plan.run_when else ""
    return f"{count} inputs; {rows}; labels arrive {plan.label_delay} late{running}"


def _candidates(export: Export, options: FitOptions, targets: list[str]) -> list[str]:
    if options.inputs is None:
        inputs = [tag for tag in export.series if tag not in targets and tag not in export.names]
    else:
        calculated = {fold(each.name) for each in options.calculations}
        names = (name for name in options.inputs if fold(name) not in calculated)
        inputs = list(dict.fromkeys(map(export.find, names)))
    for tag in (tag for tag in [*targets, *inputs] if tag in export.names):
        raise InputError(
            f'"{tag}" holds the names of grades or batches, which are not quantities; leave it out '
            "of --target and --inputs"
        )
    if len(set(targets)) < len(targets) or set(inputs) & set(targets):
        raise InputError(
            "a target is named twice, or as an input too; name it once, in --target. The sensor "
            "uses its past values by itself"
        )
    if not 0 < len(inputs) + len(options.calculations) <= MAX_INPUTS:
        raise InputError(
            f"{export.name} gives {len(inputs)} inputs; choose 1 to {MAX_INPUTS} with --inputs"
        )
    return inputs


def _lab_results(
    export: Export, tags: list[str], targets: list[str]
) -> tuple[list[str], list[str]]:
    """The other results of a target's sample, and notes on them."""
    sampled = sampled_with(export, tags, targets)
    beside = in_lab_file(export, [tag for tag in tags if tag not in sampled], targets)
    notes = []
    if sampled:
        notes.append(f"Left out as lab results, which are not known in time: {', '.join(sampled)}")
    if beside:
        notes.append(
            Caution(
                f"Left out as lab results, which are not known in time: {', '.join(beside)}. They "
                "are in the target's file, at its sample times. If they are process tags, name "
                "the inputs with --inputs, and pass --select to choose among them"
            )
        )
    return sampled + beside, notes


def _training_part(
    export: Export, inputs: list[str], targets: list[str], options: FitOptions
) -> Export:
    times = export.times(inputs)
    if (until := options.train_until) is not None:
        if until <= times[0]:
            raise InputError(
                f"--train-until is before the data, which starts at {export.format_time(times[0])}"
            )
        return _up_to(export, until - 1)
    if options.train_rows is None:
        return export
    end = times[min(options.train_rows, len(times)) - 1]
    step = options.period or (
        options.period is None
        and _is_ragged(export, inputs, targets)
        and export.typical_step(inputs)
    )
    if step:
        gaps = np.diff(times, prepend=times[0])
        elapsed = np.cumsum(np.where(gaps > (options.max_gap or _BREAK_ROWS * step), step, gaps))
        end = times[np.searchsorted(elapsed, (options.train_rows - 1) * step, side="right") - 1]
    return _up_to(export, end)


def _up_to(export: Export, end: int) -> Export:
    part = Export(export.name, export.timed)
    part.series = {
        tag: each.take(slice(np.searchsorted(each.times, end, "right")))
        for tag, each in export.series.items()
    }
    return part


def _usable(
    training: Export, tags: list[str], targets: list[str], options: FitOptions
) -> tuple[list[str], list[str]]:
    good, counts = {}, {}
    for tag in tags:
        series = training.series[tag]
        for start, stop in options.excluded:
            series = series.take((series.times < start) | (series.times >= stop))
        good[tag], counts[tag] = series.values[~np.isnan(series.values)], len(series.values)
    if options.inputs is not None:
        for tag in (tag for tag in tags if len(good[tag]) == 0):
            raise InputError(
                f'"{tag}" has no good reading in the training rows; leave it out of --inputs'
            )
        return tags, []
    if tags and options.period is None and _has_line_for_each_lot(training, tags, targets):
        counts = dict.fromkeys(tags, max(counts.values()))  # a blank is then a missing value
    mostly_bad = [tag for tag in tags if 2 * len(good[tag]) <= counts[tag]]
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


def _has_line_for_each_lot(export: Export, inputs: list[str], targets: list[str]) -> bool:
    """Whether it has a line for each heat, coil or lot: at uneven times, perhaps with blanks."""
    times = export.times(inputs)
    counts = np.array([len(export.series[tag].times) for tag in inputs])
    if len(times) < 3 or counts.max() < 0.9 * len(times):
        return False
    gaps = export.gaps(times)
    if np.quantile(gaps, 0.02) < np.median(gaps) / 100:  # a scan that is split over two times
        return False
    even = np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.1)
    if any(2 * len(export.series[tag].times) > len(times) for tag in targets):
        return bool(even < 0.9)
    return bool(even < 0.6 and 3 * (counts >= 0.9 * len(times)).sum() >= len(counts))


def _is_ragged(export: Export, inputs: list[str], targets: list[str]) -> bool:
    """Whether tags report at their own times, so that rows must be made on a grid."""
    if _has_line_for_each_lot(export, inputs, targets):
        return False
    times, fewest = export.times(inputs), min(len(export.series[tag].times) for tag in inputs)
    if fewest < 0.9 * len(times):
        return True
    # A logger that now and then splits one scan over two nearby times would make two half rows.
    gaps = export.gaps(times)
    return fewest < len(times) and len(gaps) > 0 and bool(gaps.min() < np.median(gaps) / 10)


def _phase(times: np.ndarray, step: int) -> int:
    """Just after the logger's scans, if they keep time, so that a row holds the scan beside it."""
    offsets = (times - times[len(times) // 2] + step // 2) % step - step // 2
    near = offsets[np.abs(offsets) <= step // 20]
    if 2 * len(near) <= len(times):
        return 0
    return int(times[len(times) // 2] + np.quantile(near, 0.98, method="lower")) % step


def _without_times(plan: Plan, export: Export, options: FitOptions) -> Plan:
    durations = {
        "--label-delay": plan.label_delay.duration,
        "--period": options.period,
        "--lateness": options.lateness,
        "--max-age": options.max_age,
        "--max-gap": options.max_gap,
        "--label-tolerance": options.label_tolerance,
        "--composite": options.composite,
        "--sample-time-error": options.sample_time_error,
    }
    for flag in (flag for flag, duration in durations.items() if duration):
        remedy = f"Give {flag} in rows" if flag == "--label-delay" else f"Leave out {flag}"
        raise InputError(
            f"{export.name} has no times, so durations cannot apply. {remedy}, "
            "or name the times with --time-column"
        )
    return replace(plan, max_ages=[_LEAST_MAX_AGE] * len(plan.tags))


def _measured(plan: Plan) -> list[str]:
    """The tags whose readings set the pace of the rows."""
    return [tag for tag in replace(plan, run_when=None).tags if tag not in plan.names]


def _with_times(plan: Plan, training: Export, options: FitOptions) -> Plan:
    times = training.times(measured := _measured(plan))
    on_grid = bool(options.period)
    on_grid |= options.period is None and _is_ragged(training, measured, plan.targets)
    on_grid |= options.period is None and options.lateness > 0
    step = options.period or training.typical_step(measured)
    if not step or len(times) < 2:
        raise InputError(f"{training.name} has too few readings to train on; export a longer span")
    if not on_grid:
        step = round_duration(float(np.median(training.gaps(times))))
    max_ages = [
        options.max_age // step
        if options.max_age is not None
        else _max_age(training.series[tag], times, step, on_grid)
        for tag in plan.tags
    ]
    max_gap = options.max_gap or step * min(max(_BREAK_ROWS, min(max_ages)), _MOST_FILLED_ROWS)
    max_gap = max(max_gap, 2 * options.lateness, step)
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
        plan, max_ages=max_ages, step=step, on_grid=on_grid, lateness=options.lateness,
        phase=_phase(times, step), max_gap=max_gap, label_shift=options.label_shift(step),
        collection=options.composite * options.composite_starts,
        label_tolerance=step // 2 if options.label_tolerance is None else options.label_tolerance,
    )  # fmt: skip


def _max_age(series: Series, times: np.ndarray, step: int, on_grid: bool) -> int:
    """Twice the tag's longest gap while other tags reported. For a set point that can be days."""
    if not on_grid:
        rows = np.searchsorted(times, np.append(series.times, times[-1]))
        return max(_LEAST_MAX_AGE, 2 * int(np.diff(rows).max(initial=0)))
    awake = np.cumsum(np.minimum(np.diff(times, prepend=times[0]), _BREAK_ROWS * step))
    heard = np.interp(np.append(series.times, times[-1]), times, awake)
    return max(_LEAST_MAX_AGE, math.ceil(2 * np.diff(heard).max(initial=0) / step))


def _horizon(plan: Plan, training: Export, options: FitOptions) -> int:
    """Long enough for a label that is a day late, or that six others have overtaken."""
    delay = plan.label_delay.rows + plan.label_delay.duration // (plan.step or 1)
    delay += options.window(plan) - 1
    if options.label_horizon is not None:
        horizon = in_rows(options.label_horizon, plan.step, "--label-horizon")
        if horizon > MAX_HORIZON:
            raise InputError(f"--label-horizon must be at most {MAX_HORIZON:,} rows")
        if horizon <= delay:
            raise InputError(f"--label-horizon must be more than the label delay of {delay} rows")
        return horizon
    times = training.times(_measured(plan))
    rows = (times[-1] - times[0]) // plan.step if plan.on_grid and plan.step else len(times)
    labels = min(np.isfinite(training.series[tag].values).sum() for tag in plan.targets)
    wanted = max(6 * rows // max(labels, 1), DAY // (plan.step or DAY))
    return int(max(_SHORTEST_HORIZON, min(wanted, _LONGEST_HORIZON), 4 * delay))
