"""Figures of a backtest. Each draws a bounded number of points, however long the run."""

import io
from typing import Any

import numpy as np
from matplotlib import colormaps, dates, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.historian.times import SECOND
from frscn_stream.studies.backtest import Backtest
from frscn_stream.studies.rivals import PLS, SMOOTHED_LABELS
from frscn_stream.studies.verdict import FROZEN, OURS

_MOST_POINTS = 1_500
_MOST_BATCHES = 40
_COLOURS = {SMOOTHED_LABELS: "#c4c8cf", FROZEN: "#6b7079", PLS: "#d9822b", OURS: "#1663a8"}
_STYLE: Any = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8eaed",
    "legend.frameon": False,
    "text.parse_math": False,  # a tag may have dollar signs in its name
    "axes.formatter.useoffset": False,
}


class Charts:
    """Each method returns a PNG."""

    def __init__(self, result: Backtest, output: int) -> None:
        self._run, self._output, plan = result.run, output, result.fitted.plan
        self._first_row, self._timed = result.train_rows, plan.step is not None
        target = plan.targets[output]
        self._name = f"{target} ({plan.units[target]})" if target in plan.units else target
        self._scored = np.flatnonzero(self._run.scored(output))
        self._predictions, self._fire = result.predictions[output], result.fire_strengths
        self._result, self._coverage = result, result.fitted.choices.coverage

    def timeline(self, last_rows: int | None = None) -> bytes:
        with rc_context(_STYLE):
            figure = Figure((10, 3.3), layout="constrained")
            self._draw_timeline(figure.subplots(), last_rows)
            return _png(figure)

    def rolling_error(self) -> bytes:
        with rc_context(_STYLE):
            figure = Figure((6, 3.8), layout="constrained")
            self._draw_rolling_error(figure.subplots())
            return _png(figure)

    def overview(self, title: str) -> bytes:
        with rc_context(_STYLE):
            figure = Figure((10, 6.2), layout="constrained")
            above, below = figure.subplots(2, height_ratios=(3, 2))
            self._draw_timeline(above, None)
            self._draw_rolling_error(below)
            figure.suptitle(title)
            return _png(figure)

    def parity(self) -> bytes:
        rows = _thinned(np.arange(len(self._scored)), 3 * _MOST_POINTS)
        labels = self._run.labels[self._scored[rows], self._output]
        predictions = self._predictions[OURS][rows]
        with rc_context(_STYLE):
            figure = Figure((4, 3.8), layout="constrained")
            axes = figure.subplots()
            if len(rows):
                axes.plot(*[(labels.min(), labels.max())] * 2, color="#444", linewidth=0.8)
            axes.scatter(labels, predictions, s=9, alpha=0.45, linewidths=0, color=_COLOURS[OURS])
            axes.set(xlabel=f"Measured {self._name}", ylabel="Predicted")
            return _png(figure)

    def batches(self) -> bytes:
        """The latest batches, each from its own start."""
        run, output, step = self._run, self._output, self._result.fitted.plan.step
        ages = self._result.batch_ages()[self._first_row :]
        x = ages * step / (3_600 * SECOND) if step else ages
        batches = np.split(np.arange(len(ages)), np.flatnonzero(ages[1:] == 0) + 1)[-_MOST_BATCHES:]
        values = np.where(run.running, run.predictions[:, output], np.nan)
        with rc_context(_STYLE):
            figure = Figure((10, 3.6), layout="constrained")
            axes = figure.subplots()
            for rows, colour in zip(
                batches, colormaps["viridis"](np.linspace(0.9, 0, len(batches)))
            ):
                shown = _thinned(rows, _MOST_POINTS // 3)
                axes.plot(x[shown], values[shown], color=colour, linewidth=0.9)
                shown = _thinned(np.intersect1d(rows, self._scored), 20)
                axes.scatter(x[shown], run.labels[shown, output], s=14, color=colour, linewidths=0)
            axes.set(xlabel=f"Age of the batch ({'hours' if step else 'rows'})", ylabel=self._name)
            return _png(figure)

    def fire_strengths(self) -> bytes:
        starts = _bucket_starts(len(self._run.times), _MOST_POINTS // 3)
        strengths = _means(self._fire(), starts)
        with rc_context(_STYLE):
            figure = Figure((10, 2.3), layout="constrained")
            axes = figure.subplots()
            names = [f"Rule {rule + 1}" for rule in range(strengths.shape[1])]
            axes.stackplot(self._x(starts), strengths.T, labels=names, alpha=0.8, linewidth=0)
            axes.set(ylim=(0, 1), ylabel="Fire strength")
            self._finish(axes)
            return _png(figure)

    def _draw_timeline(self, axes: Axes, last_rows: int | None) -> None:
        run, output = self._run, self._output
        first = max(len(run.times) - (last_rows or len(run.times)), 0)
        values, lower, upper = (
            np.where(run.running, each[:, output], np.nan)[first:]
            for each in (run.predictions, run.lower, run.upper)
        )
        starts = _bucket_starts(len(values), _MOST_POINTS)
        x, colour = self._x(starts + first), _COLOURS[OURS]
        low, high = (
            np.fmin.reduceat(lower, starts),
            np.fmax.reduceat(upper, starts),
        )
        axes.fill_between(
            x,
            low,
            high,
            color=colour,
            alpha=0.22,
            linewidth=0,
            label=f"{self._coverage:.0%} interval",
        )
        axes.plot(x, _means(values[:, None], starts), color=colour, linewidth=1, label="Prediction")
        rows = _thinned(self._scored[self._scored >= first], _MOST_POINTS)
        size = 9 if len(rows) < 500 else 3
        axes.scatter(
            self._x(rows),
            run.labels[rows, output],
            s=size,
            color="#1b1d21",
            linewidths=0,
            zorder=3,
            label="Lab result",
        )
        held = _thinned(np.flatnonzero(run.held[first:, output]) + first, 200)
        if len(held):  # drawn at the edge, or one slipped decimal point would flatten the rest
            limits = axes.get_ylim()
            shown = np.clip(run.labels[held, output], *limits)
            axes.scatter(
                self._x(held), shown, marker="x", color="#c0392b", clip_on=False, label="Held back"
            )
            axes.set_ylim(limits)
        promotions = [
            each.time
            for each in run.notices
            if each.kind == "promoted" and each.time >= run.times[first]
        ]
        for n, row in enumerate(
            np.searchsorted(run.times, promotions).clip(max=len(run.times) - 1)
        ):
            axes.axvline(
                self._x(row), color="#2e8b57", linestyle=":", label=None if n else "Regrown"
            )
        axes.set_ylabel(self._name)
        self._finish(axes)

    def _draw_rolling_error(self, axes: Axes) -> None:
        """Against the whole run's spread, so that a calm spell does not look like a failure."""
        run, rows, output = self._run, self._scored, self._output
        labels, window = (
            run.labels[rows, output],
            max(min(len(rows) // 5, 200), len(rows) // 200, 1),
        )
        ends = _thinned(np.arange(window, len(rows) + 1), _MOST_POINTS)
        for name, colour in _COLOURS.items():
            if len(ends) and labels.std() > 0:
                total = np.append(0, np.cumsum((self._predictions[name] - labels) ** 2))
                error = (
                    np.sqrt(np.maximum(total[ends] - total[ends - window], 0) / window)
                    / labels.std()
                )
                axes.plot(self._x(rows[ends - 1]), error, color=colour, linewidth=1.3, label=name)
        axes.set_ylim(bottom=0)
        axes.set_ylabel(f"NRMSE, last {window} labels")
        self._finish(axes)

    def _x(self, rows: np.ndarray) -> Any:
        return (
            self._run.times[rows].astype("datetime64[us]")
            if self._timed
            else rows + self._first_row
        )

    def _finish(self, axes: Axes) -> None:
        axes.margins(x=0)
        if self._timed:
            locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        axes.set_xlabel("Time (UTC)" if self._timed else "Row")
        if axes.get_legend_handles_labels()[0]:
            axes.legend(
                loc="lower left",
                bbox_to_anchor=(0, 1),
                ncols=8 if axes.figure.bbox.width > 7 * axes.figure.dpi else 2,
                borderaxespad=0.2,
                columnspacing=1.2,
            )


def _thinned(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[:: len(rows) // most + 1]


def _bucket_starts(n_rows: int, most: int) -> np.ndarray:
    return _thinned(np.arange(n_rows), most)


def _means(table: Matrix, starts: np.ndarray) -> Vector:
    return np.asarray(np.add.reduceat(table, starts) / np.diff(starts, append=len(table))[:, None])


def _png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=150, metadata={"Software": None})
    return stream.getvalue()
