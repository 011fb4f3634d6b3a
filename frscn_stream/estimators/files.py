"""A regressor's parts to and from the records of a model file."""

import dataclasses
from typing import Any

from frscn_stream.estimators.keys import Keys
from frscn_stream.estimators.state import RegressorState
from frscn_stream.estimators.warm_up import WarmUp
from frscn_stream.model.model import Model
from frscn_stream.network.frscn import FRSCN, Fitted
from frscn_stream.storage import schema
from frscn_stream.storage.records import convert


def stored_network(network: FRSCN) -> schema.NetworkArgument:
    fitted = None if network._fitted is None else convert(network._fitted, schema.FittedNetwork)
    return schema.NetworkArgument(dataclasses.asdict(network), fitted)


def restored_network(stored: schema.NetworkArgument) -> FRSCN:
    network = FRSCN(**stored.options)
    network._fitted = None if stored.fitted is None else convert(stored.fitted, Fitted)
    return network


def stored_state(
    state: RegressorState, multi_target: bool, arguments: dict[str, Any]
) -> schema.Regressor:
    return schema.Regressor(
        multi_target,
        arguments,
        None if state.model is None else convert(state.model, schema.Model),
        convert(state.warm_up, schema.WarmUp) if state.model is None else None,
        state.keys.stored(),
        state.waiting,
        state.after_reset,
    )


def restore_state(state: RegressorState, stored: schema.Regressor) -> None:
    state.model = None if stored.model is None else convert(stored.model, Model)
    state.warm_up = WarmUp() if stored.warm_up is None else convert(stored.warm_up, WarmUp)
    state.keys, state.waiting = Keys.restored(stored.keys), stored.waiting
    state.after_reset = stored.after_reset
