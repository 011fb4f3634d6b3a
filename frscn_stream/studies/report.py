"""A backtest as one self-contained page."""

import base64
import json
import math
import re
from typing import NamedTuple

import jinja2
import numpy as np

from frscn_stream import __version__
from frscn_stream.historian.files.export import Export
from frscn_stream.historian.rows.planning import describe
from frscn_stream.historian.times import format_duration, format_time
from frscn_stream.network.scaling import plausible
from frscn_stream.studies.backtest import Backtest
from frscn_stream.studies.charts import Charts
from frscn_stream.studies.controls import controls
from frscn_stream.studies.explanation import explain, figure, ranking, stand_ins
from frscn_stream.studies.findings import findings
from frscn_stream.studies.gain_tables import gain_findings
from frscn_stream.studies.verdict import OURS

_CLOSE_UP_ROWS = 400
_MOST_SPELLS = 25


class TagQuality(NamedTuple):
    tag: str
    readings: int
    bad: float
    uncertain: float
    spikes: int
    longest_gap: str
    span: str
    flagged_rows: int


def pipeline_file(name: str, model: str, servers: str = "127.0.0.1:9092") -> str:
    """The shortest pipeline that runs one model."""
    name, model, servers = (json.dumps(text, ensure_ascii=False) for text in (name, model, servers))
    return (
        f'[kafka]\nbootstrap_servers = {servers}\ngroup = "soft-sensors"\n\n'
        '[[sources]]\ntopic = "plant.readings"\n\n[sink]\ntopic = "plant.predictions"\n\n'
        f"[[sensors]]\nname = {name}\nmodel = {model}\n"
    )


def model_name(target: str) -> str:
    return (re.sub(r"\W+", "-", target).strip("-") or "model") + ".frscn"


def render(result: Backtest, export: Export, fit_command: str | None, warnings: list[str]) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )  # fmt: skip
    environment.filters["png"] = lambda data: (
        "data:image/png;base64," + base64.b64encode(data).decode()
    )
    environment.filters["figure"] = lambda value: "–" if math.isnan(value) else figure(value)
    environment.filters["percent"] = lambda share: f"{share:.0%}" if not 0 < share < 0.01 else "<1%"
    run, plan, chosen = result.run, result.fitted.plan, result.fitted.model.chosen
    spells, environment.filters["time"] = result.spells(), export.format_time
    longest = sorted(spells, key=lambda each: -each.rows)[:_MOST_SPELLS]
    moments = [format_time(int(time))[:16].replace("T", " ") for time in run.times[[0, -1]]]
    close_up = max(_CLOSE_UP_ROWS, 12 * len(run.times) // max(int(run.scored(0).sum()), 1))
    return environment.get_template("report.html").render(
        result=result,
        plan=plan,
        ours=OURS,
        source=export.name,
        span=f"from {moments[0]} to {moments[1]} UTC" if export.timed else "",
        targets=[(verdict, Charts(result, at)) for at, verdict in enumerate(result.verdicts())],
        close_up=close_up if len(run.times) > 3 * close_up else None,
        promotions=sum(notice.kind == "promoted" for notice in run.notices),
        retunes=sum(notice.kind == "retuned" for notice in run.notices),
        ranking=ranking(result.fitted),
        findings=list(findings(result, export)),
        gains=list(gain_findings(result.fitted)),
        warnings=warnings,
        controls=list(controls(result.fitted)),
        rules=explain(result.fitted),
        shares=np.bincount(run.quality, minlength=3) / len(run.quality),
        reasons=run.reason_counts().most_common(6),
        spells=sorted(longest, key=lambda each: each.first),
        n_spells=len(spells),
        stand_ins=stand_ins(result.fitted),
        tags=_tag_qualities(result, export),
        understood=[*export.summary(), describe(plan)],
        chosen=chosen.describe(plan.inputs, plan.targets) if chosen else [],
        fit_command=fit_command,
        pipeline=pipeline_file(plan.targets[0], model_name(plan.targets[0])),
        version=__version__,
    ).encode()  # fmt: skip


def _tag_qualities(result: Backtest, export: Export) -> list[TagQuality]:
    plan, reasons, qualities = result.fitted.plan, result.run.reason_counts(), []
    for tag in plan.targets + plan.tags_for(result.fitted.model.used_inputs):
        series = export.series[tag]
        good, sound = ~np.isnan(series.values), plausible(series.values)
        gap = float(np.diff(series.times[good]).max(initial=0))
        low, high = series.values[sound].min(), series.values[sound].max()
        qualities.append(
            TagQuality(
                tag,
                len(good),
                # Without times, an empty target cell is stored as a bad reading, but is none.
                float(1 - good.mean()) if export.timed or tag not in plan.targets else 0.0,
                float(series.uncertain.mean()),
                int((good & ~sound).sum()),
                format_duration(round(gap, -6) or gap)
                if export.timed
                else f"{gap / 1e6:,.0f} rows",
                f"{figure(low)} to {figure(high)} {plan.units.get(tag, '')}",
                sum(rows for reason, rows in reasons.items() if reason.partition(": ")[2] == tag),
            )
        )
    return qualities
