"""Columns that say how far to trust a value: quality codes, and a lab's < and >."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from frscn_stream.arrays import Mask, Vector
from frscn_stream.errors import InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.cells import CellType
from frscn_stream.historian.files.headings import plain
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.tables import Table, as_text
from frscn_stream.historian.quality import (
    BAD,
    CODES,
    UNCERTAIN,
    code_number,
    guess_codes,
    quality_of,
)

_BY_NAME = {"opcquality": "opc-da", "validity": "one-good", "dataintegrity": "ignition"}
_BY_NAME |= {"statuscode": "opc-ua", "good": "one-good", "questionable": "one-good"}
_ABOVE = r"[>≥＞]=?\s*\pL{0,4}|gt|(greater|more) than|above.*(limit|range)"
_BELOW = (
    r"[<≤＜]=?\s*\pL{0,4}|lt|n\.?d\.?|n\.n\.|bdl|less than|below.*(limit|range|detection)"
    r"|no[tn][ -]?detect(ed)?"
)
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1", "-1", "wahr", "ja", "vrai", "oui"), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "0", "falsch", "nein", "faux", "non"), False)
_QUALIFIER_HEADING = re.compile(r"qualif|flag|remark|censor")


def holds_codes(table: Table, at: int) -> bool:
    """A column called Quality may also be the product's quality, which is a tag like any other."""
    known = (
        r"(?i)^(good|ok|bad|true|uncertain|approved|authori[sz]ed|rejected|192$|128$|16#)|0x[\da-f]"
    )
    return bool(table.sample(at).str.contains(known).any())


def holds_truth_values(table: Table, at: int, varied: bool = False) -> bool:
    """With `varied`, both true and false must be there."""
    if not table.sample(at).str.to_lowercase().is_in([*_TRUTH, ""]).all():
        return False
    cells = as_text(table.columns[at]).drop_nulls().unique().str.strip_chars()
    found = {_TRUTH.get(cell.lower()) for cell in cells if cell and cell != table.layout.names[at]}
    return None not in found and len(found) > varied


def validity_of(table: Table, at: int) -> str | None:
    """For true and false under a heading such as IsGood or TI101_Bad: the rest of the heading."""
    named = headings.VALIDITY.fullmatch(plain(table.layout.names[at]))
    return named["tag"] if named and holds_truth_values(table, at) else None


def read_quality(
    table: Table, at: int, options: ReadOptions
) -> tuple[NDArray[np.uint8], list[str]]:
    """Each line's quality, and notes on how it was read."""
    column, name = as_text(table.columns[at]), table.layout.names[at]
    named = headings.VALIDITY.fullmatch(plain(name))
    is_told = options.quality_column and options.quality_codes in ("zero-good", "one-good")
    is_worded = table.layout.kinds[at] is CellType.TEXT and plain(name) != "questionable"
    if (named or is_told or is_worded) and holds_truth_values(table, at):
        is_good = options.quality_codes == "one-good" if is_told else not (named and named["bad"])
        truth = column.str.strip_chars().str.to_lowercase().replace_strict(_TRUTH, default=is_good)
        bad = (truth != is_good).fill_null(False).to_numpy()
        return (BAD * bad).astype(np.uint8), [
            f'{"true" if is_good else "false"} in "{name}" as good'
        ]
    counts = column.drop_nulls().alias("code").value_counts(sort=True)
    seen = counts["code"].to_list()
    # C0 shows that the 80 beside it is hexadecimal too.
    is_hex = any(re.fullmatch(r"(?i)(?=.*[a-df])(?=.*\d)[\da-f]{2,8}", each) for each in seen)
    spelled = [
        re.sub(r"(?i)^(?=.*\d)([\da-f]+)$", r"0x\1", each) if is_hex else each for each in seen
    ]
    codes = _system(table, plain(name), spelled, options)
    try:
        meanings = {cell: int(quality_of(code, codes)) for cell, code in zip(seen, spelled)}
    except InputError:
        raise InputError(
            f'the numbers in "{name}" ({", ".join(sorted(seen)[:5])}) mean good in some '
            f"systems and bad in others; pass --quality-codes with one of {', '.join(CODES)}, "
            "or --quality-column none"
        ) from None
    notes = [f'"{name}" as {codes} quality codes'] if codes else []
    if plain(name) == "questionable":
        meanings = {code: 0 if meaning else int(UNCERTAIN) for code, meaning in meanings.items()}
    elif not codes and set(meanings.values()) == {BAD}:
        notes.append(f'nothing in "{name}" is known to mean good (see --quality-column none)')
    return column.replace_strict(meanings, default=0, return_dtype=pl.UInt8).to_numpy(), notes


def _system(table: Table, name: str, seen: list[str], options: ReadOptions) -> str | None:
    if all(code_number(code) is None for code in seen):
        return None
    if options.quality_codes and name != "opcquality":
        return options.quality_codes
    names = {plain(each) for each in table.layout.names}
    if name == "quality" and names & {"qualitydetail", "opcquality", "vvalue"}:
        return "aveva"
    # A status code is OPC UA's, which would call the faults of one-byte codes good.
    has_faults = any(0 < (code_number(code) or 0) < 128 for code in seen)
    if name == "statuscode" and has_faults and guess_codes(seen) == "opc-da":
        return "opc-da"
    return _BY_NAME.get(name) or guess_codes(seen)


def holds_qualifiers(table: Table, at: int) -> bool:
    """Whether the column has signs without numbers. One of results may have "ND" among them."""
    column = table.columns[at]
    if column.dtype != pl.String or table.layout.kinds[at] not in (CellType.TEXT, CellType.EMPTY):
        return False
    if (
        not _is_qualifier(table.sample(at), table.layout.names[at]).any()
        and (table.sample(at).str.len_chars() > 2).any()
    ):
        return False
    cells = column.drop_nulls().unique().str.strip_chars()
    if cells.str.contains(r"^[-+<>]?\s*[.,]?\d").any():
        return False
    heading = table.layout.names[at]
    is_mark = _is_qualifier(cells, heading)
    if _QUALIFIER_HEADING.search(heading.lower()) or cells.str.contains(r"^[<>≤≥＜＞]=?$").any():
        return is_mark.any()
    # GT may be a turbine and ND an analyst, and a result may never have been detected.
    rest = cells.filter(~is_mark).str.contains(r"(?i)^(=?|eq|detected)$")
    is_explained = re.search(r"(?i)detect|limit|operator|sign|prefix", heading) or len(rest) > 0
    return bool(is_mark.any() and rest.all() and is_explained)


def limit_lines(table: Table, at: int) -> Mask:
    cells = table.columns[at].str.strip_chars()
    return _is_qualifier(cells, table.layout.names[at]).fill_null(False).to_numpy()


def limits(table: Table, at: int, values: dict[int, Vector]) -> tuple[list[int], Mask]:
    """The value columns that a column of qualifiers is about, and the lines that hold a limit."""
    names, cells = table.layout.names, table.columns[at].str.strip_chars()
    marked = limit_lines(table, at)
    named = [
        each for each in values if plain(names[each]) and plain(names[each]) in plain(names[at])
    ]
    if named:
        return [max(named, key=lambda each: len(names[each]))], marked
    beside = [each for each in (at - 1, at + 1) if each in values]
    if len(beside) < 2:
        return beside or list(values), marked
    # A detection limit is below the results of its own column, and seldom below its neighbour's.
    above = cells.str.contains(f"(?i)^({_ABOVE})$").fill_null(False).to_numpy()

    def margin(numbers: Vector) -> float:
        """How far the marked numbers lie beyond all the others, relative to their size."""
        results = numbers[~marked & ~np.isnan(numbers)]
        if not len(results):
            return 0.0
        beyond = np.where(above, numbers - results.max(), results.min() - numbers)
        sizes = np.abs(numbers) + np.abs(results).mean() + 1e-300
        return float(np.nan_to_num(beyond / sizes)[marked].min(initial=1))

    margins = {each: margin(values[each]) for each in beside}
    best = max(margins.values())
    return [each for each in beside if best < 0 or margins[each] >= best / 2], marked


def _is_qualifier(cells: pl.Series, heading: str) -> pl.Series:
    letters = "|uj?" if _QUALIFIER_HEADING.search(heading.lower()) else ""  # undetected
    return cells.str.contains(f"(?i)^({_BELOW}|{_ABOVE}{letters})$")
