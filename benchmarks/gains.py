"""How often a gain's interval holds the true gain, and how often its warnings are right."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import frscn_stream
from benchmarks.common import heading, table
from tests.support import plants

Truth = dict[tuple[str | None, str], float]
"""The true gain, by grade and tag."""

PLANTS = 20
FIRST_SEED = 1_000


def open_loop(
    seed: int, labels: int, every: int, shared: float = 0.0, tag_noise: float = 0.03
) -> tuple[plants.Plant, Truth]:
    """Three causes with gains, dead times and lags drawn at random, and three idle tags. A slow
    drift is not measured. Each cause has a `shared` part of its variance in common."""
    rng, rows = np.random.default_rng(seed), labels * every
    common, truth = plants.wander(rng, rows, 3 * every), 0.2 * plants.wander(rng, rows, 25 * every)
    tags, gains = {}, {}
    for k in range(6):
        own, unit = plants.wander(rng, rows, every * rng.uniform(1, 6)), 10 ** rng.uniform(-1, 2)
        signal = shared**0.5 * common + (1 - shared) ** 0.5 * own if k < 3 else own
        tags[f"u{k}"] = unit * (5 + signal + tag_noise * rng.normal(size=rows))
        if k < 3:
            gain = rng.choice([-1, 1]) * rng.uniform(0.3, 1)
            lag, dead_time = every * rng.uniform(0.05, 0.6), int(rng.integers(every // 2 + 2))
            truth, gains[None, f"u{k}"] = (
                truth + gain * plants.lagged(signal, lag, dead_time),
                gain / unit,
            )
    results = 10 + truth + 0.15 * rng.normal(size=rows)
    return plants.plant(tags, 10 + truth, results, np.arange(rows) % every == 0), gains


def graded(seed: int) -> tuple[plants.Plant, Truth]:
    gains = {(name, "heat"): gain for name, gain in plants.HEAT_GAINS.items()}
    return plants.reactor(1500, seed), gains | {("A", "feed"): 0.05}


def controlled(seed: int, by_lab: bool) -> tuple[plants.Plant, Truth]:
    return plants.controlled(1800, seed, by_lab), {(None, "steam"): 1.0}


FAMILIES: dict[str, Callable[[int], tuple[plants.Plant, Truth]]] = {
    "60 labels": partial(open_loop, labels=60, every=24),
    "200 labels": partial(open_loop, labels=200, every=12),
    "1,000 labels, one on every other row": partial(open_loop, labels=1000, every=2),
    "200 labels, tags with 20% noise": partial(open_loop, labels=200, every=12, tag_noise=0.2),
    "200 labels, causes correlated by 0.5": partial(open_loop, labels=200, every=12, shared=0.5),
    "Three grades": graded,
    "Causes in step, correlated by 0.95": partial(open_loop, labels=200, every=12, shared=0.95),
    "Under control from an analyser": partial(controlled, by_lab=False),
    "Corrected after each lab result": partial(controlled, by_lab=True),
}


def rows(seeds: range) -> Iterator[list[object]]:
    for name, make in FAMILIES.items():
        found, count = [], 0
        for plant, truth in map(make, seeds):
            grade = "product" if "product" in plant.table.columns else None
            gains = frscn_stream.fit(plant.table, target="lab", grade=grade).gains
            count += len(truth)
            for each in gains.iter_rows(named=True):
                if (true := truth.get((each["grade"], each["tag"]))) is not None:
                    covered, warned = each["low"] <= true <= each["high"], bool(each["warning"])
                    reach = (each["high"] - each["low"]) / 2 / abs(true)
                    found.append((covered, warned, not (covered or warned), reach))
        shares = [f"{share:.0%}" for share in np.mean(found, axis=0)[:3]]
        yield [name, f"{len(found)} of {count}", *shares, f"±{np.median(found, axis=0)[3]:.0%}"]


def main() -> None:
    heading("Gains")
    header = ["Plants", "Gains given", "In the interval", "Warned", "Neither", "Usual interval"]
    table(header, rows(range(FIRST_SEED, FIRST_SEED + PLANTS)))


if __name__ == "__main__":
    main()
