"""What tuning chose, for people to read."""

from typing import Any

import msgspec
import numpy as np

from frscn_stream.learning.members import KalmanMember, Member, RlsMember
from frscn_stream.learning.mixture import Mixture
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.tuning.growth import Grown
from frscn_stream.tuning.output_priors import OutputPriors
from frscn_stream.tuning.terms import Inputs


class TuningSummary(msgspec.Struct, frozen=True):
    """`dead_times` has an entry for each input, and the lists after it one for each output."""

    n_rules: int
    n_nodes: int
    used: list[int]  # the inputs, most relevant first
    dead_times: list[int]
    cycles: list[int]
    members: list[list[str]]
    validation_nrmse: list[float]
    labels: list[int]
    doubtful_labels: list[int]
    stops: list[tuple[int, int]] = []  # the rows that were left out as a stopped plant's
    faults: list[tuple[int, int, int, int]] = []  # each a `FaultySpell`

    def describe(self, inputs: list[Any], outputs: list[Any]) -> list[str]:
        delays = [f"{name} {rows}" for name, rows in zip(inputs, self.dead_times) if rows]
        used = ", ".join(str(inputs[k]) for k in self.used)
        lines = [
            f"Rules: {self.n_rules}, with up to {self.n_nodes} nodes each",
            f"Dead times in rows: {', '.join(delays) or 'none'}",
            f"Inputs used, {len(self.used)} of {len(inputs)}: {used}",
        ]
        for at, name in enumerate(outputs):
            lines.append(
                f"{name}: {self.labels[at]} labels, {self.doubtful_labels[at]} left out as doubtful"
                + (f", a cycle of {self.cycles[at]} rows" if self.cycles[at] else "")
                + f", validation NRMSE {self.validation_nrmse[at]:.4f}"
            )
            lines += [f"  readout {n}: {each}" for n, each in enumerate(self.members[at], 1)]
        return lines


def summarise(
    grown: Grown,
    inputs: Inputs,
    outputs: list[OutputPriors],
    trained: list[tuple[OutputModel, float]],
) -> TuningSummary:
    dead_times = list(inputs.dead_times)
    for output in outputs:
        for k, term in output.relevance.delayed.items():
            dead_times[k] = term.first if k in grown.columns else 0
    models = [model for model, _ in trained]
    return TuningSummary(
        grown.network.n_rules,
        int(np.diff(grown.network.layers.bounds).max()),
        [grown.columns[at] for at in np.argsort(-grown.weights, kind="stable")],
        dead_times,
        [model.feedback.cycle for model in models],
        [
            [_described(member, model, grown) for member in model.readout.members]
            for model in models
            if isinstance(model.readout, Mixture)
        ],
        [nrmse for _, nrmse in trained],
        [len(output.labels.rows) for output in outputs],
        [output.labels.n_doubtful for output in outputs],
    )


def _described(member: Member, model: OutputModel, grown: Grown) -> str:
    network, columns = grown.network, member.columns
    nonlinear = ((columns >= network.n_linear) & (columns < network.n_features)).any()
    parts = [f"{len(columns)} weights" + ("" if nonlinear else ", linear")]
    if columns.max() >= network.n_features:
        parts.append(
            f"label lags {model.feedback.lags}" + " and the cycle" * bool(model.feedback.cycle)
        )
    if isinstance(member, KalmanMember):
        parts.append(f"rls, with a bias that lasts about {1 / member.rates[-1]:,.0f} rows")
    elif isinstance(member, RlsMember):
        parts.append(f"rls, forgetting {member.rls.forgetting:g}")
    else:
        parts.append(f"projection, gain {member.gain:g}")
    return "; ".join(parts)
