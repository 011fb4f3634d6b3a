"""The migration from format version 2, which is that of commit aa9cb93, to version 3.

In version 2, each learner and each aligner counts rows from its own first, and not the model's.
"""

import math
from typing import Any

import numpy as np

Record = dict[str, Any]

_NEVER = -(2**62)  # a held value's row, if it has had none
_AFTER_BREAK, _NEW_RUN = 3, 4
_WARMING_UP, _NO_RECENT_LABEL, _NO_EVIDENCE, _AT_LIMIT = 1, 2, 4, 8
_OUT_OF_RANGE, _SPIKE = 32, 64


def model_file(file: Record) -> None:
    if tuned := file["tuned"]:
        plan = tuned["sensor"] and tuned["sensor"]["plan"]
        _model(tuned["model"], plan)
        _choices(tuned["choices"], plan)
        tuned["waiting"], rows = [], tuned["model"]["learner"]["rows"]
        if sensor := tuned["sensor"]:
            _plan(sensor["plan"], tuned["choices"])
            sensor["labels"] = {
                "first_row": rows, "rows": rows, "started": False, "times": _stored(np.arange(0)),
                "latest": 0, "early": [], "waiting": [], "received": 0, "unmatched": 0,
                "earlier": [],
            }  # fmt: skip
    if file["network"] and file["network"]["fitted"]:
        _network(file["network"]["fitted"]["network"])
    if file["regressor"] and file["regressor"]["model"]:
        _model(file["regressor"]["model"], None)


def snapshot(stored: Record) -> None:
    sensor = stored["sensor"]
    model, aligner = sensor["model"], sensor["aligner"]
    _model(model, aligner["plan"])
    _choices(stored["choices"], aligner["plan"])
    _plan(aligner["plan"], stored["choices"])
    rows = model["learner"]["rows"]
    for item in sensor["queue"]:
        if item[0] == "Row":
            rows += 1
        else:
            item[1] = rows - 1 - item[1]
    labels, held = aligner["labels"], aligner["held"]
    shift = rows - labels["rows"]
    labels |= {"first_row": shift, "rows": rows, "started": labels["rows"] > 0}
    labels["earlier"], aligner["clock"]["ahead"] = [], []
    for waiting in labels["waiting"]:
        waiting[0] += shift
    if not aligner["plan"]["on_grid"]:
        for key in ("good_at", "heard_at"):
            held[key] = [row if row == _NEVER else row + shift for row in held[key]]
    if latest := sensor["latest"]:
        latest |= {"revision": model["retunes"] + model["promotions"], "answers": []}
        for prediction in latest["predictions"]:
            prediction.append(0.0)


def _plan(plan: Record, choices: Record) -> None:
    """A label's rows reach further after its time than before only if that time is their start."""
    beyond = 2 * plan["label_shift"] - choices["window"] * (plan["step"] or 0)
    plan |= {"collection": max(beyond, 0), "names": {}}


def _choices(choices: Record, plan: Record | None) -> None:
    choices |= {"instrument_checks": True, "find_stops": not (plan and plan["run_when"])}
    choices |= {"grade": None, "batch": None, "flow": None, "grade_limits": [], "specs": []}
    choices |= {"ahead": 0, "ramp": 0, "contributions": False}


def _model(model: Record, plan: Record | None) -> None:
    if model["chosen"]:
        model["chosen"] |= {"stops": [], "faults": []}
    _learner(model["learner"], model.pop("offset"))
    if limit := model["limit"]:
        _learner(limit["fitted"], model["learner"]["rows"] - limit["fitted"]["rows"])
    model["retuner"] = retuner = model.pop("regrowth")
    model["outlook"] = None
    for archive in filter(None, (model["archive"], retuner and retuner["archive"])):
        archive |= {"changes": {}, "set_aside": []}
    if not retuner:
        return
    retuner |= {"faulty_labels": 0, "excursion": None}
    for holder in filter(None, (retuner, retuner["job"])):
        _choices(holder["choices"], plan)
    for trial in filter(None, (retuner["trial"], retuner["former_champion"])):
        _learner(trial["rival"], trial["offset"])
        trial["first_row"] += trial.pop("offset")


def _network(network: Record) -> None:
    network["layers"] += [-1, -1]


def _learner(learner: Record, shift: int) -> None:
    if learner["history"]:
        _history(learner["history"], learner, shift)
    _shift(learner, shift, "rows", "settles_at")
    learner |= {"checks": None, "grade_lag": None, "batches": None}
    _network(learner["network"])
    for output_model in learner["output_models"]:
        output_model["instrument_error"] = {"multiple": 0.0, "variance": 1.0, "row": 0}
        output_model["grades"] = None
        _shift(output_model, shift, "last_row")
        output_model["lower_limit"], output_model["upper_limit"] = output_model.pop("limits")
        for held in output_model["check"]["held"]:
            held[0] += shift
        feedback, readout = output_model["feedback"], output_model["readout"]
        feedback["since"] += shift
        feedback["count"] = len(feedback["rows"])
        feedback["rows"] = _stored(np.array(feedback["rows"], int) + shift)
        feedback["values"] = _stored(np.array(feedback["values"], float))
        if readout["type"] == "mixture":
            _mixture(readout, feedback["patience"], shift)


def _mixture(mixture: Record, patience: float, shift: int) -> None:
    mixture["row"] += shift
    mixture["follows_labels"] = True
    mixture["signs"] = mixture["signs"] or _stored(np.zeros(0))
    for member in mixture["members"]:
        if "row" in member:
            member |= {"row": member["row"] + shift, "age_column": -1, "age_unit": 0.0}
        if member["type"] == "kalman":
            member["label_rows"] = _stored(np.array(member["label_rows"]) + shift)
            member["shrinking_rows"] = patience  # so only an outage's effect changes


def _history(history: Record, learner: Record, shift: int) -> None:
    """The checkpoints become a ring, and each prediction gains its floor, ceiling and flags."""
    records, outputs = _array(history["records"]), learner["output_models"]
    origin, spacing = history["origin"], history["spacing"]
    slots, status = history["capacity"] + spacing, records.shape[1] - 2 - 7 * len(outputs)
    first = sum(each["feedback"]["lags"] + 3 * bool(each["feedback"]["cycle"]) for each in outputs)
    mean, gain, low, high, _ = _array(learner["network"]["layers"][0])
    inputs, parts = records[:, first : first + len(mean)], [records[:, : status + 2]]
    with np.errstate(all="ignore"):
        spiked = (np.isfinite(inputs) & (np.abs((inputs - mean) * gain) > 20)).any(axis=1)
        strange = ((inputs < low) | (inputs > high)).any(axis=1)
        flags = np.where(spiked, _SPIKE, _OUT_OF_RANGE * strange)
        flags += _WARMING_UP * ((records[:, status + 1] == 0) & ~spiked)
        for at, output_model in enumerate(outputs):
            notes = records[:, status + 2 + 7 * at :][:, :7]
            notes[:, 1] += shift
            parts += [notes, _published(notes, output_model, flags)]
    records = np.hstack(parts)
    for row in history.pop("resets"):
        slot = (row - origin) % slots
        if history["end"] - slots <= row < history["end"] and records[slot, status] == _AFTER_BREAK:
            records[slot, status] = _NEW_RUN
    size = slots // spacing + 2
    count = min((history["end"] - origin) // spacing + 1, size)
    checkpoints = np.zeros((count, learner["state"][1][0]))
    for row, state in sorted(history["checkpoints"].items()):
        if (row - origin) % spacing == 0:
            checkpoints[(row - origin) // spacing % size] = _array(state)
    history |= {"records": _stored(records), "checkpoints": _stored(checkpoints)}
    _shift(history, shift, "origin", "end")


def _published(notes: Any, output_model: Record, flags: Any) -> Any:
    """What had been worked out from the stored part of a prediction, each time it was needed."""
    value, half_width, difficulty, age, last_label = notes[:, 2:].T
    (low, high), log_from = output_model["limits"], output_model["log_from"]
    floor = value * value / (value + half_width) if log_from else output_model["floor"]
    interval, usual = output_model["interval"], np.ones(len(notes))
    if interval["usual_move"]:
        pair = np.array([value, last_label])
        pair = np.log(np.maximum(pair, log_from)) if log_from else pair
        move = np.abs(pair[0] - pair[1]) / output_model["unit"] / interval["usual_move"]
        staleness = np.minimum(age / interval["usual_age"], 8.0) ** interval["ageing"]
        usual = np.where(age == math.inf, 1.0, staleness * ((move + 0.5) / 1.5) ** 0.25)
    flags = flags + _NO_EVIDENCE * ((difficulty / usual) ** 2 > 4.0)
    flags += _NO_RECENT_LABEL * (age > output_model["feedback"]["patience"])
    flags += _AT_LIMIT * ((value == low) | (value == high))
    return np.column_stack(np.broadcast_arrays(np.fmax(floor, low), high, flags))


def _shift(record: Record, shift: int, *keys: str) -> None:
    for key in keys:
        record[key] += shift


def _array(stored: list[Any]) -> Any:
    return np.frombuffer(stored[2], "<f8").reshape(stored[1]).copy()


def _stored(array: Any) -> list[Any]:
    kind = array.dtype.kind
    return [kind, array.shape, array.astype(f"<{kind}8").tobytes()]
