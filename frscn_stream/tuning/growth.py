"""Rules and nodes on the inputs that matter, each weighted by how much."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.network.configuration import (
    Term,
    run_up,
    scaled_rules,
    with_rules,
)
from frscn_stream.network.network import Network
from frscn_stream.network.reservoir import Problem, Reservoir, grow_each
from frscn_stream.network.rules import Rules, cluster, prior_rules
from frscn_stream.network.scaling import SPREAD
from frscn_stream.tuning.options import TuningOptions
from frscn_stream.tuning.output_priors import OutputPriors
from frscn_stream.tuning.terms import Inputs, renumbered

_RULES = 2
_NODES = (25, 75)  # for each rule; the second only if the first leave much to gain
_LAST_NODES, _GAIN = 10, 0.1
_RULE_INPUTS = 3
_RULE_ROWS = 5_000
_RUN_UP = 10
_DISTINCT = 0.5  # standard deviations between two rules' centres
_SCALES = (0.25, 0.5, 1.0, 2.0)  # λ, for weighted terms whose variances sum to about 1


class Grown(NamedTuple):
    network: Network
    columns: list[int]  # the inputs that it uses
    terms: list[Term]  # with their inputs as numbered among all
    weights: Vector  # the relevance of each input that it uses; their squares sum to 1

    def delay_of(self, at: int) -> float:
        """The mean delay, in rows, with which one of the inputs that it uses acts."""
        shares = zip(self.terms, self.network.layers.blend)
        return float(
            sum(term.delay * share for term, share in shares if term.input == self.columns[at])
        )

    def signs(self, known: dict[int, int], n_features: int) -> tuple[Vector, Indices]:
        """The sign that each weight must have, and the weights that must stay at 0 for that."""
        signs, network = np.zeros(n_features), self.network
        signs[1 : network.n_linear] = [known.get(term.input, 0) for term in self.terms]
        by_rule = [
            network.features_of(rule).stop - network.n_inputs + self.columns.index(k)
            for rule in range(network.n_rules)
            for k in known
        ]
        return signs, np.array(by_rule, dtype=np.int64)


def grow_network(
    inputs: Inputs, outputs: list[OutputPriors], choices: TuningOptions, required: list[int]
) -> Grown:
    """The network has the `required` inputs, whatever the labels say of them."""
    shares = _shares(inputs, outputs, choices, required)
    terms, columns = sorted(shares), sorted({term.input for term in shares})
    own_terms = renumbered(terms, columns)
    owners, blend = [term.input for term in own_terms], np.array([shares[term] for term in terms])
    totals = np.bincount(owners, blend)
    weights = np.sqrt(totals / totals.sum())
    linear = inputs.network(terms, columns, blend / totals[owners])

    growth = [output.growth_targets() for output in outputs]
    rows = np.unique(np.concatenate([each[0] for each in growth]))
    targets, fed_back = [], []
    for own_rows, values, labels in growth:
        latest = np.maximum(np.searchsorted(own_rows, rows, side="right") - 1, 0)
        targets.append(values[latest])
        fed_back.append(labels[latest])
    kept, own_inputs = run_up(rows, _RUN_UP), inputs.values[:, columns]
    # Rules describe where the plant runs, whether or not the lab sampled it there.
    everywhere = np.arange(0, len(own_inputs), -(-len(own_inputs) // _RULE_ROWS))
    needed, at = np.union1d(kept, everywhere), np.searchsorted(kept, rows)
    table = linear.features_at(own_inputs, needed)
    features = table[np.searchsorted(needed, kept)]
    signals, known = features[:, linear.n_linear :], features[at, : linear.n_linear]
    if known.shape[1] > len(rows) // 3:  # so many columns would leave nothing to explain
        known = known[:, :1]
    # An input with a known sign acts through the linear part alone, where the sign can be kept.
    free = np.array([k not in choices.signs for k in columns])
    stretch = SPREAD * np.sqrt(blend / blend.sum()) * free[owners]
    problem = Problem(
        features[:, 1 : linear.n_linear] * stretch,
        at,
        np.column_stack(targets),
        np.hstack([known, signals[at], *fed_back]),
    )

    usual = table[np.searchsorted(needed, everywhere), linear.n_linear :]
    if not free.any():
        choices = replace(choices, n_rules=1, max_nodes=0)
    rules = _rules(usual, weights * free + 1e-9 * ~free, linear.layers.inputs, columns, choices)
    for size in _NODES if choices.max_nodes is None else [choices.max_nodes]:
        options = choices.options(1, size, scales=_SCALES, initial_nodes=0)
        reservoirs = grow_each(problem, [options] * len(rules.centres))
        if not (all(each.grows_on_labels for each in outputs) and _still_gaining(reservoirs[0])):
            break
    reservoirs = [each.driven_by(stretch) for each in reservoirs]
    network = with_rules(linear, rules, reservoirs, usual, options)
    return Grown(network, columns, terms, weights)


def _still_gaining(reservoir: Reservoir) -> bool:
    residuals = [each.residual for each in reservoir.record[-_LAST_NODES - 1 :]]
    return bool(residuals) and residuals[-1] < (1 - _GAIN) * residuals[0]


def _shares(
    inputs: Inputs, outputs: list[OutputPriors], choices: TuningOptions, required: list[int]
) -> dict[Term, float]:
    """An input that the user has named is kept, even if the labels give no reason to."""
    shares: dict[Term, float] = {}
    for output in outputs:
        for term, share in output.shares.items():
            shares[term] = shares.get(term, 0) + share
    named = {k for rule in choices.rules or () for k in rule} | set(choices.signs)
    named |= {k for k, rows in enumerate(inputs.dead_times) if rows or not choices.select}
    for k in sorted({*named, *required} - {*choices.name_inputs, *(term.input for term in shares)}):
        shares[Term.tap(k, inputs.dead_times[k], inputs.dead_times[k])] = 1e-6
    if choices.batch is not None:  # the members tell one batch from the next by it
        shares.setdefault(Term.tap(choices.batch, 0, 0), 1e-6)
    return shares


def _rules(
    signals: Matrix, weights: Vector, ranges: Matrix, columns: list[int], choices: TuningOptions
) -> Rules:
    """Clusters in the few inputs that matter most. In more, all centres end up in the middle."""
    if (known := prior_rules(choices.rules, columns)) is not None:
        return scaled_rules(known, ranges)
    n_rules = choices.n_rules or (1 if choices.max_nodes == 0 else _RULES)
    strongest = np.argsort(-weights, kind="stable")
    for count in range(max(min(_RULE_INPUTS, len(weights) - len(choices.signs)), 1), 0, -1):
        own, rng = strongest[:count], np.random.default_rng(choices.seed)
        stretch = weights[own] / weights[own[0]]
        found = cluster(signals[:, own] * stretch, n_rules, 2.0, rng)
        apart = np.linalg.norm(found.centres[:, None] - found.centres, axis=2) + np.eye(n_rules)
        if SPREAD * apart.min() >= _DISTINCT:
            break
    shape = (n_rules, len(weights))
    rules = Rules(np.zeros(shape), np.full(shape, np.inf))
    rules.centres[:, own], rules.widths[:, own] = found.centres / stretch, found.widths / stretch
    return rules
