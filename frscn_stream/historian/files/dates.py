"""Columns of dates and times, as they were written: before any time zone is applied."""

import calendar
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import polars as pl

from frscn_stream.arrays import Indices, Mask
from frscn_stream.errors import InputError
from frscn_stream.historian.files.cells import COMPACT, MOMENT, month_of
from frscn_stream.historian.files.options import Misfit, ReadOptions
from frscn_stream.historian.files.respellings import DATES, respelled
from frscn_stream.historian.files.tables import as_text
from frscn_stream.historian.times import (
    DAY,
    EPOCH_UNITS,
    MICROSECOND,
    SECOND,
    as_datetime,
    epoch_unit,
)

EXCEL_1970 = 25_569
_HOUR = 3600 * SECOND
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2}
ZONE_HOURS |= {"eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
ZONE_HOURS |= {"pdt": -7, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_ISO = ("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%d %H:%M:%S%.f")


class Written(NamedTuple):
    """Microseconds since 1970: in UTC where the cell had a zone, and on the wall clock if not."""

    times: Indices
    readable: Mask
    zoned: Mask


def read_dates(column: pl.Series, first_line: int, options: ReadOptions) -> Written:
    order, unit = options.date_order, options.time_unit
    if column.dtype.is_temporal():
        zoned = getattr(column.dtype, "time_zone", None) is not None
        return _uniform(column.dt.epoch("us"), zoned)
    if options.time_format is not None and fits_format(column, options.time_format):
        return _in_format(column, options.time_format)
    if column.dtype.is_numeric():
        if unit or not as_text(column.drop_nulls().head(200)).str.contains(COMPACT).all():
            return _counts(column, unit)
        column = as_text(column)
    sample = column.drop_nulls().head(200).str.strip_chars()
    compact = unit is None and sample.str.contains(COMPACT).all()
    if not compact and sample.str.contains(r"^\d+([.,]\d+)?([eE]\+?\d+)?$").mean() > 0.5:  # type: ignore[operator]
        digits = column.str.strip_chars().str.replace(",", ".", literal=True)
        whole = digits.cast(pl.Int64, strict=False)
        exact = (
            whole.null_count() == (numbers := digits.cast(pl.Float64, strict=False)).null_count()
        )
        return _counts(whole if exact else numbers, unit)
    # In a tall table a time stands once for each tag, so each run of equal cells is read once.
    runs = column.rle().struct.unnest()
    lengths = runs["len"].to_numpy().astype(np.int64)
    lines = first_line + np.cumsum(lengths) - lengths
    written = _iso(runs["value"]) or _spelled(runs["value"], lines, order)
    if order and options.is_shared and not written.readable.all():
        _check_order_fits(runs["value"], lines, order, written.readable)
    return (
        written
        if len(runs) == len(column)
        else Written._make(np.repeat(each, lengths) for each in written)
    )


def _check_order_fits(text: pl.Series, lines: Indices, order: str, readable: Mask) -> None:
    try:
        unaided = _spelled(text, lines, None).readable
    except InputError:
        return
    if unaided.sum() > readable.sum():
        raise Misfit(f"its dates are not {order}; convert it on its own first", "date_order")


def fits_format(column: pl.Series, form: str) -> bool:
    """The format may be meant for another of the files."""
    cells = column.head(200).drop_nulls().head(20)
    return bool(2 * _in_format(cells, form).readable.sum() > len(cells))


def _in_format(column: pl.Series, form: str) -> Written:
    """By the codes of `strptime`."""
    cells = as_text(column).str.strip_chars()
    seen = cells.drop_nulls().unique()
    times: list[int | None] = []
    for cell in seen:
        try:
            moment = datetime.strptime(cell, form)
            times.append(
                (moment.replace(tzinfo=moment.tzinfo or UTC) - as_datetime(0)) // MICROSECOND
            )
        except ValueError:
            times.append(None)
    found = cells.replace_strict(seen, pl.Series(times, dtype=pl.Int64), default=None)
    return _uniform(found, zoned="%z" in form.lower())


def count_unit(numbers: pl.Series) -> str | None:
    """The unit in which most of these numbers are recent times, if there is one."""
    middle = numbers.cast(pl.Float64, strict=False).median()
    if not isinstance(middle, float):
        return None
    if 2e10 < middle < 8e10:
        return "wincc"
    return "excel" if 2e4 < middle < 8e4 else epoch_unit(middle)


def _uniform(times: pl.Series, zoned: bool) -> Written:
    return Written(
        times.fill_null(0).to_numpy(), times.is_not_null().to_numpy(), np.full(len(times), zoned)
    )


def _counts(numbers: pl.Series, unit: str | None) -> Written:
    unit = unit or count_unit(numbers)
    if unit is None:
        raise InputError(
            "its times are numbers of no known kind; pass --time-unit, or --time-column none"
        )
    if unit in ("excel", "wincc"):
        # Day numbers carry noise in their last digits, and Excel itself stops at milliseconds.
        days = numbers.cast(pl.Float64) / (1e6 if unit == "wincc" else 1) - EXCEL_1970
        times = (days * (DAY / 1000)).round().cast(pl.Int64, strict=False) * 1000
        seconds = (times + SECOND // 2) // SECOND * SECOND
        # Five decimals, as spreadsheets often save, resolve no better than half a second.
        if ((days * 1e5 - (days * 1e5).round()).abs() < 1e-3).all() and unit == "excel":
            times = seconds
        return _uniform(times, zoned=False)
    if numbers.dtype.is_integer():
        whole = numbers.cast(pl.Int64, strict=False)
        whole = whole.set(
            (whole.cast(pl.Float64).abs() * EPOCH_UNITS[unit] > 2e17).fill_null(False), None
        )
        return _uniform(
            whole // 1000 if unit == "ns" else whole * int(EPOCH_UNITS[unit]), zoned=True
        )
    times = (numbers * EPOCH_UNITS[unit]).round()
    return _uniform(
        times.set((times.abs() > 2e17).fill_null(False), None).cast(pl.Int64, strict=False),
        zoned=True,
    )


def _iso(text: pl.Series) -> Written | None:
    """The quick way, for a column that is all in one ISO form."""
    first = text.drop_nulls().head(50)
    if not first.str.contains(r"^[12]\d{3}-").all():
        return None
    for form in (form + zone for form in _ISO for zone in ("Z", "", "%:z")):
        if first.str.to_datetime(form, strict=False).null_count() == 0:
            times = text.str.to_datetime(form, time_unit="us", strict=False, cache=False)
            if times.null_count() == text.null_count():
                return _uniform(times.dt.epoch("us"), zoned=form[-1] in "Zz")
    return None


def _spelled(text: pl.Series, lines: Indices, order: str | None) -> Written:
    text = (
        text.str.strip_chars()
        .str.replace(COMPACT, "$1-$2-$3 $4:$5:$6$7")
        .str.replace(r"( \d\d)::", "$1:00:")
        .str.replace(r" ?:+(Z?)$", "$1")
    )
    parts = text.str.extract_groups(MOMENT).struct.unnest()
    if (is_other := parts["a"].is_null() & text.is_not_null()).any():
        others = respelled(text.filter(is_other), DATES)
        if others.str.contains(MOMENT).any():
            plain = text.clone().scatter(is_other.arg_true(), others)
            parts = plain.str.extract_groups(MOMENT).struct.unnest()

    def whole(name: str) -> Indices:
        cells = parts[name]
        numbers = cells.cast(pl.Int64, strict=False)
        if numbers.null_count() > cells.null_count():
            months = {name: month_of(name) for name in cells.drop_nulls().unique()}
            numbers = numbers.fill_null(
                cells.replace_strict(months, default=None, return_dtype=pl.Int64)
            )
        return numbers.fill_null(0).to_numpy()

    half = parts["half"].str.to_lowercase().str.slice(0, 1)
    hour, minute, second = whole("hour"), whole("minute"), whole("second")
    readable = (hour <= 24) & (minute < 60) & (second <= 60)
    hour = np.where(
        half.is_null() | pl.Series(hour > 12),
        hour,
        hour % 12 + 12 * (half == "p").fill_null(False).to_numpy(),
    )
    fraction = parts["fraction"].str.pad_end(6, "0").str.slice(0, 6).cast(pl.Int64).fill_null(0)
    clock = ((hour * 60 + minute) * 60 + second) * SECOND + fraction.to_numpy()

    fields = {name: whole(name) for name in "abc"}
    days, dated = _days(parts, fields, clock, order, text, lines)
    offsets, zoned = _offsets(parts, text, lines)
    return Written(days + clock - offsets, readable & dated, zoned)


def _days(
    parts: pl.DataFrame, fields: dict[str, Indices], clock: Indices, order: str | None,
    text: pl.Series, lines: Indices,
) -> tuple[Indices, Mask]:  # fmt: skip
    """Midnight of each date. A four-digit year or a month's name fixes a cell's own order."""
    a, b, c = fields["a"], fields["b"], fields["c"]
    named_a, named_b = (
        parts[name].str.contains(r"\D").fill_null(False).to_numpy() for name in "ab"
    )
    year_first = a > 31

    def read_as(order: str) -> tuple[Indices, Mask]:
        ymd = year_first | ((order == "ymd") & (c <= 31) & ~named_a)
        mdy = ~ymd & (named_a | ((order == "mdy") & ~named_b))
        year, month = np.where(ymd, a, c), np.where(mdy, a, b)
        day = np.where(ymd, c, np.where(mdy, b, a))
        year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        dates = months.astype("datetime64[D]") + (day - 1)
        real = (month >= 1) & (month <= 12) & (day >= 1) & (dates.astype("datetime64[M]") == months)
        return dates.astype(np.int64) * DAY, real & (year >= 1900)

    open_ = (a > 0) & ~(year_first | named_a | named_b)
    if order is not None or not open_.any():
        return read_as(order or "dmy")
    marks = parts["mark"].filter(pl.Series(open_))
    orders = ["dmy", "mdy"] + ["ymd"] * bool((marks == "-").all() and (c[open_] <= 31).all())
    readings = {each: read_as(each) for each in ("dmy", "mdy", "ymd")}
    # 25/03/13 seldom starts with the year. But read day first, such a log leaps a year each day.
    spans = {each: np.ptp(days[real]) for each, (days, real) in readings.items() if real.all()}
    if len(orders) == 2 and 20 * spans.get("ymd", np.inf) < spans.get("dmy", 0):
        orders.append("ymd")
    most = max(real.sum() for _, real in readings.values())
    fitting = [each for each in orders if readings[each][1].sum() == most]
    days, real = readings[fitting[0]]
    for other in set(orders[:2]) - set(fitting):
        if (only_other := readings[other][1] & ~real).any():
            at = int(only_other.argmax())
            raise InputError(
                f'line {lines[at]}: "{text[at]}" has another date order than the rest; correct it'
            )
    if (
        fitting == ["dmy", "mdy"] and (marks == ".").all()
    ):  # nobody writes the month first with points
        return readings["dmy"]
    steady = [each for each in fitting if _runs_on(readings[each][0][real], clock[real])]
    if len(steady) == 1:
        return readings[steady[0]]
    for other in fitting[1:]:
        if (differ := real & (readings[other][0] != days)).any():
            at = int(differ.argmax())
            raise InputError(
                f'line {lines[at]}: "{text[at]}" could be {_day(days[at])} or '
                f"{_day(readings[other][0][at])}; pass --date-order {fitting[0]} or {other}"
            )
    return days, real


def _runs_on(days: Indices, clock: Indices) -> bool:
    """Whether the times cross midnight, and always by less than a day."""
    times = np.unique(days + clock)
    crossings = np.diff(times)[np.diff(times // DAY) > 0]
    return len(crossings) > 0 and bool((crossings < DAY).all())


def _day(midnight: int) -> str:
    date = np.datetime64(int(midnight), "us").item()
    return f"{date.day} {calendar.month_name[date.month]} {date.year}"


def _offsets(parts: pl.DataFrame, text: pl.Series, lines: Indices) -> tuple[Indices, Mask]:
    names = parts["zone"].str.to_lowercase()
    hours = names.replace_strict(ZONE_HOURS, default=None, return_dtype=pl.Int64)
    if (unknown := names.is_not_null() & hours.is_null() & parts["offset"].is_null()).any():
        at = unknown.arg_true()[0]
        raise InputError(
            f'line {lines[at]}: the zone in "{text[at]}" names more than one offset, or none; '
            "remove it and pass --timezone"
        )
    given = parts["offset"].str.extract_groups(r"([+-]\d\d??):?(\d\d)?$").struct.unnest()
    sign = 1 - 2 * parts["offset"].str.starts_with("-").cast(pl.Int64)
    offset = (
        given["1"].cast(pl.Int64) * _HOUR
        + sign * given["2"].cast(pl.Int64).fill_null(0) * 60 * SECOND
    )
    offset = offset.fill_null(hours * _HOUR)
    return offset.fill_null(0).to_numpy(), offset.is_not_null().to_numpy()
