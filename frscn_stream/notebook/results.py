"""What the notebook functions return. Each shows itself, and gives its tables as data frames."""

import html
import os
from pathlib import Path
from typing import Any

import polars as pl

from frscn_stream.files import write_bytes
from frscn_stream.historian.files.export import Export
from frscn_stream.notebook.frames import with_library
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.settings.arguments import as_arguments
from frscn_stream.settings.description import Settings
from frscn_stream.studies.backtest import Backtest
from frscn_stream.studies.explanation import explain, ranking
from frscn_stream.studies.findings import findings
from frscn_stream.studies.gains import Gains
from frscn_stream.studies.report import render
from frscn_stream.workflow.text import explanation, laid_out


class Explanation:
    def __init__(self, fitted: FittedSensor, pandas: bool) -> None:
        self._fitted, self._pandas = fitted, pandas

    @property
    def inputs(self) -> Any:
        """The inputs that are used, strongest first."""
        ranked = ranking(self._fitted).items()
        rows = [{"target": name} | each._asdict() for name, found in ranked for each in found]
        return with_library(pl.DataFrame(rows), self._pandas)

    @property
    def gains(self) -> Any:
        """Each input's gain, by grade if there are any, with its interval and any warning."""
        rows = [
            each._replace(warning=each.warning and as_arguments(each.warning))._asdict()
            for each in Gains.of(self._fitted).gains
        ]
        texts = dict.fromkeys(("grade", "warning"), pl.String)
        return with_library(pl.DataFrame(rows, schema_overrides=texts), self._pandas)

    @property
    def rules(self) -> Any:
        """Each input's gain and response time under each rule."""
        rows = [
            {"rule": number, "condition": condition, "share": share, "target": target}
            | each._asdict()
            for number, condition, share, by_target in explain(self._fitted)
            for target, effects in by_target.items()
            for each in effects
        ]
        return with_library(pl.DataFrame(rows), self._pandas)

    def __repr__(self) -> str:
        return as_arguments("\n".join(explanation(self._fitted)))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class SoftSensor(Explanation):
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file."""
        self._fitted.write(path)


class BacktestResult:
    def __init__(
        self,
        result: Backtest,
        warnings: list[str],
        export: Export,
        settings: Settings,
        pandas: bool,
    ) -> None:
        self._result, self._warnings, self._export = result, warnings, export
        self._settings, self._pandas = settings, pandas

    @property
    def predictions(self) -> Any:
        """With the columns of `frscn backtest --out`."""
        frame = self._result.run.frame(self._export.timed, self._result.train_rows)
        return with_library(frame, self._pandas)

    @property
    def scores(self) -> Any:
        """The error of each method."""
        rows = [
            {"target": each.target, "method": name, "nrmse": error, "rmse": each.rmse[name]}
            for each in self._result.verdicts()
            for name, error in each.nrmse.items()
        ]
        return with_library(pl.DataFrame(rows), self._pandas)

    @property
    def sensor(self) -> SoftSensor:
        """As it was at the end of the training rows."""
        return SoftSensor(self._result.fitted, self._pandas)

    def save_report(self, path: str | os.PathLike[str]) -> None:
        write_bytes(path, self._report())

    def save_settings(self, path: str | os.PathLike[str]) -> None:
        self._settings.write(Path(path))

    def __repr__(self) -> str:
        found = laid_out(findings(self._result, self._export))
        return "\n".join([*self._warnings, *map(str, self._result.verdicts()), *found])

    def _repr_html_(self) -> str:
        """In a frame of its own, so that the page's style stays out of the notebook."""
        page = html.escape(self._report().decode())
        return f'<iframe sandbox srcdoc="{page}" style="width:100%;height:48rem;border:0"></iframe>'

    def _report(self) -> bytes:
        return render(self._result, self._export, None, self._warnings)
