"""Flags that several commands share, declared once as groups."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

Data = Annotated[
    list[str],
    typer.Argument(
        help="Exports to combine by time: CSV, text, Excel, Parquet or JSON; - for standard input.",
        show_default=False,
    ),
]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Turn each parameter that is a group into the group's flags."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        each.name: each.annotation for each in own if is_dataclass(each.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{flag: given.pop(flag) for flag in members[name]})
        command(**given)

    parameters = [
        flag.replace(kind=flag.KEYWORD_ONLY)
        for each in own
        for flag in (members[each.name].values() if each.name in groups else [each])
    ]
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {each.name: each.annotation for each in parameters}
    return expanded


def _flag(panel: str | None, text: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(
        help=text, metavar=metavar, rich_help_panel=panel, show_default=False, **more
    )


_reading = functools.partial(_flag, "Reading files (detected unless given)")
_rows = functools.partial(_flag, "From readings to rows (worked out unless given)")
_model = functools.partial(_flag, "The model (tuned unless given)")


@dataclass(frozen=True)
class Reading:
    timezone: Annotated[
        str, _reading("Of times without a zone: Europe/Berlin or +01:00. UTC by default.", "ZONE")
    ] = "UTC"
    missing: Annotated[
        list[str] | None,
        _reading("A number that means no reading, such as -200. Repeatable.", "NUMBER"),
    ] = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _reading("Of dates such as 03/04/25.")
    ] = None
    decimal: Annotated[Literal[".", ","] | None, _reading("The decimal mark.")] = None
    thousands: Annotated[Literal[".", ","] | None, _reading("The thousands separator.")] = None
    separator: Annotated[str | None, _reading("A character, or tab or space.", "CHAR")] = None
    encoding: Annotated[str | None, _reading("Such as utf-8 or cp1252.", "NAME")] = None
    sheet: Annotated[str | None, _reading("Of an Excel file.", "NAME")] = None
    header_row: Annotated[
        int | None, _reading("The line with the names; 0 for none.", "LINE", min=0)
    ] = None
    first_data_row: Annotated[
        int | None, _reading("The first line with readings.", "LINE", min=1)
    ] = None
    layout: Annotated[
        Literal["wide", "tall"] | None,
        _reading("A column for each tag, or a line for each reading."),
    ] = None
    time_column: Annotated[
        str | None, _reading("Or DATE,TIME for two columns, or none.", "NAME")
    ] = None
    time_unit: Annotated[
        Literal["s", "ms", "us", "ns", "excel"] | None, _reading("Of times that are numbers.")
    ] = None
    tag_column: Annotated[str | None, _reading("Of a tall table.", "NAME")] = None
    value_column: Annotated[str | None, _reading("Of a tall table.", "NAME")] = None
    quality_column: Annotated[str | None, _reading("Or none, to ignore qualities.", "NAME")] = None
    quality_codes: Annotated[
        Literal["opc-da", "opc-ua", "ignition", "aveva", "zero-good", "one-good"] | None,
        _reading("opc-da, opc-ua, ignition, aveva, zero-good or one-good.", "SYSTEM"),
    ] = None
    row_order: Annotated[
        Literal["oldest-first", "newest-first"] | None,
        _reading("oldest-first or newest-first.", "ORDER"),
    ] = None
    repeated_hour: Annotated[
        Literal["first", "second"] | None,
        _reading("Which pass of autumn's repeated hour a lone time is in."),
    ] = None
    format: Annotated[
        Literal["table", "native", "telegraf", "kepware", "opc-ua", "pi-web-api", "umh"] | None,
        _reading("Of JSON: table, native, telegraf, kepware, opc-ua, pi-web-api or umh.", "NAME"),
    ] = None
    only_asset: Annotated[
        str | None, _reading("From saved messages of several assets.", "NAME")
    ] = None


@dataclass(frozen=True)
class Task:
    target: Annotated[str, _flag(None, "The tag to predict, or several with commas.", "TAG")]
    inputs: Annotated[
        str | None,
        _flag(
            None, "Tags to predict from, with commas. By default, every other numeric one.", "TAGS"
        ),
    ] = None
    label_delay: Annotated[
        str,
        _flag(
            None, "How late labels come: rows, or a duration such as 45m. 1 by default.", "DELAY"
        ),
    ] = "1"
    run_when: Annotated[
        str | None, _rows('Keep shutdowns out, as in "FI202 > 100".', "CONDITION")
    ] = None
    period: Annotated[
        str | None,
        _rows(
            "Make a row this often, such as 1m; none for a row at each time in the data.",
            "DURATION",
        ),
    ] = None
    lateness: Annotated[
        str | None, _rows("How long a row waits for readings. 0 by default.", "DURATION")
    ] = None
    max_age: Annotated[
        str | None, _rows("How long a tag's last good value is held.", "DURATION")
    ] = None
    max_gap: Annotated[
        str | None, _rows("A longer silence is a break, followed by a washout.", "DURATION")
    ] = None
    label_tolerance: Annotated[
        str | None, _rows("How far a label's time may be from its row's.", "DURATION")
    ] = None
    label_horizon: Annotated[
        int | None, _rows("How many rows late a label may be.", "ROWS", min=2, max=10**7)
    ] = None


@dataclass(frozen=True)
class Tuning:
    rules: Annotated[int | None, _model("Q, the number of fuzzy rules.", "N", min=1, max=50)] = None
    nodes: Annotated[
        int | None, _model("N, the most nodes for each rule.", "N", min=0, max=1000)
    ] = None
    rules_file: Annotated[
        Path | None, _model("Known operating modes, in place of clustering.", "TOML")
    ] = None
    lags: Annotated[
        str | None, _model("Of the inputs, in rows: 0,1,2,4-7 averages 4 to 7.", "LIST")
    ] = None
    dead_time: Annotated[list[str] | None, _model("TAG=ROWS, repeatable; or none.", "TAG=ROWS")] = (
        None
    )
    label_lags: Annotated[
        int | None, _model("How many past labels are fed back.", "N", min=0, max=100)
    ] = None
    cycle: Annotated[
        int | None, _model("Rows in a repeating pattern such as a day; 0 for none.", "ROWS", min=0)
    ] = None
    ridge: Annotated[float | None, _model("Penalty on the linear part.", "X")] = None
    shrinkage: Annotated[float | None, _model("Penalty on the rules' weights.", "X")] = None
    update: Annotated[Literal["projection", "rls"] | None, _model("How the readout learns.")] = None
    gain: Annotated[float | None, _model("Of the projection update, 0 to 1.", "X")] = None
    forgetting: Annotated[float | None, _model("Of the rls update, 0.9 to 1.", "X")] = None
    coverage: Annotated[float, _model("Of the prediction interval. 0.9 by default.", "X")] = 0.9
    lab_checks: Annotated[bool, _model("Hold back implausible labels. On by default.")] = True
    regrow: Annotated[bool, _model("Regrow the network when the plant changes. On by default.")] = (
        True
    )
    seed: Annotated[int, _model("For the random nodes. 0 by default.", "N", min=0)] = 0
