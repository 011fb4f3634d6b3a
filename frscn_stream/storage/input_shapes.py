"""As `shapes`, for what a learner puts before its network: instrument checks, grades, batches."""

from frscn_stream.storage import schema
from frscn_stream.storage.shape_rules import MOST_VALUES, ROWS, require_shapes, require_within

_SLOTS, _KEPT, _FAULTS = 3, 3, 7


def check_input_stages(learner: schema.Learner, n_used: int, n_inputs: int) -> int:
    """Returns how many numbers they add to a row's record."""
    width, lag = 0, learner.grade_lag
    if learner.checks is not None:
        _checks(learner.checks, n_inputs, len(learner.output_models))
        require_within(
            "a checked input", learner.columns or n_used - 1, 0, len(learner.checks.calibrations)
        )
        width += _KEPT + len(learner.output_models)
    if lag is not None:
        size = len(lag.places)
        require_shapes(lag, places=size, means=size, gains=size, latest=2 + size)
        require_shapes(lag, line=(None, 2 + size), slots=(_SLOTS, 2 + size))
        require_within("GradeLag.places", lag.places, 0, n_used)
        require_within("GradeLag.column", lag.column, 0, n_inputs)
        require_within("GradeLag.rows", lag.rows, 0, ROWS)
        width += lag.slots.size
    for parts in (each.grades for each in learner.output_models):
        if (parts is None) != (lag is None):
            raise ValueError("OutputModel.grades and Learner.grade_lag must go together")
        if parts is not None and lag is not None:
            count, size = len(parts.codes), 1 + len(lag.places)
            require_within("the number of grades", count, 1, MOST_VALUES)
            require_shapes(parts, codes=count, labels=count, weights=(count, size))
            require_shapes(parts, covariances=(count, size, size), limits=(None, 3))
    if (batches := learner.batches) is not None:
        require_shapes(batches, starts=(2, n_used))
        require_within("Batches.column", batches.column, 0, n_inputs)
        require_within("Layers.age_input", learner.network.layers.age_input, 0, n_used)
    return width


def _checks(checks: schema.InstrumentChecks, n_inputs: int, n_outputs: int) -> None:
    signals, count = checks.signals, len(checks.calibrations)
    require_shapes(checks, calibrations=count)
    require_within("the number of checked inputs", count, 0, n_inputs + 1)
    require_shapes(checks.habits, **dict.fromkeys(checks.habits.__struct_fields__, count))
    watched, lags = len(signals.columns), len(signals.rates)
    by_tag = {*signals.__struct_fields__} - {"rates", "lagged"}
    require_shapes(signals, rates=lags, lagged=(watched, lags), **dict.fromkeys(by_tag, watched))
    require_within("Signals.columns", signals.columns, 0, count)
    require_shapes(checks, sources=(None, 2))
    require_within("InstrumentChecks.sources", checks.sources, 0, watched)
    if (signature := checks.signature) is not None:
        require_shapes(
            signature, **dict.fromkeys(signature.__struct_fields__, len(signature.columns))
        )
        require_within("StopSignature.columns", signature.columns, 0, n_inputs)
    for tag in checks.tags:
        estimates, partners = tag.estimates, len(tag.estimates.partners)
        size = partners + 2
        require_shapes(estimates, partners=partners, weights=(partners * lags, size))
        require_shapes(estimates, spreads=size, decays=size, wander=size)
        require_shapes(tag, gains=n_outputs, swings=n_outputs, latest=size, recent=size, usual=size)
        require_within("a check's signal", [tag.place, *estimates.partners], 0, watched)
        require_within("TagCheck.choice", tag.choice, 0, size)
        require_within("TagCheck.fault", tag.fault, 0, _FAULTS)
