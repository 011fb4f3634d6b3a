"""Before a table is accepted, ask what was left over and whether the result is plausible.

These checks see only the outcome, and not how it was guessed. So a shape that the reader does not
know stops the run, with the flag that settles it, where it would otherwise be misread.
"""

import re
import shlex

from frscn_stream.errors import InputError
from frscn_stream.historian.files import headings
from frscn_stream.historian.files.accounting.lines import check_other_tables
from frscn_stream.historian.files.accounting.order import check_order
from frscn_stream.historian.files.accounting.outcome import Outcome
from frscn_stream.historian.files.accounting.times import check_left_over_times
from frscn_stream.historian.files.cells import CellType, kind_of
from frscn_stream.historian.files.headings import words
from frscn_stream.historian.files.log_days import overrun
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.qualities import holds_truth_values
from frscn_stream.historian.files.stated_zones import stated_zone

_LIKE_A_DATE = r"(19|20)\d\d\D+\d+\D+\d|\d\D+\d+\D+(19|20)\d\d|\d:[0-5]\d"


def account_for(outcome: Outcome, options: ReadOptions) -> None:
    check_other_tables(outcome, options)
    _check_truth_values(outcome, options)
    _check_suffixes(outcome)
    if options.layout is None:
        _check_times_across(outcome)
    if options.time_column is None and outcome.block.batch is None:
        check_left_over_times(outcome)
    if not outcome.rows.zoned.all():
        _check_days(outcome, options)
        _check_zone(outcome, options)
        if options.row_order is None:
            check_order(outcome)


def _check_truth_values(outcome: Outcome, options: ReadOptions) -> None:
    """In a wide table such a column is a tag, but beside a single value it is about that value."""
    table, block = outcome.table, outcome.block
    if not block.is_tall or options.quality_column is not None or table.series_key is not None:
        return
    for at in outcome.unused + ([] if options.tag_column else outcome.naming):
        heading = table.layout.names[at]
        if headings.NOT_A_QUALITY.search(words(heading)) or headings.names_series(heading):
            continue
        if at not in block.tag and holds_truth_values(table, at, varied=True):
            raise InputError(
                f'"{heading}" has true and false beside the values. If it is their quality, pass '
                f"--quality-column {shlex.quote(heading)}, with --quality-codes zero-good if true "
                "means bad. Otherwise pass --quality-column none"
            )


def _check_suffixes(outcome: Outcome) -> None:
    for at, doubtful in outcome.doubtful_suffixes.items():
        if doubtful.any():
            line = int(outcome.lines[doubtful.argmax()])
            raise InputError(
                f'line {outcome.table.first_line + line}: "{outcome.table.columns[at][line]}" has '
                "a suffix that others of its series lack, and is of another size. Pass --suffixes "
                "multiply if it is a multiplier like K, or --suffixes ignore if all have one unit"
            )


def _check_times_across(outcome: Outcome) -> None:
    table = outcome.table
    names = [table.layout.names[at] for at in outcome.values]
    times = [name for name in names if kind_of(name) in (CellType.MOMENT, CellType.CLOCK)]
    if not outcome.block.time:
        times = times or [name for name in names if re.search(_LIKE_A_DATE, name)]
        label = table.sample(0).head(1).to_list()
        if label and not table.layout.has_header and headings.TIME.search(label[0]):
            times = [table.rows(outcome.lines[:1])[0][at] for at in outcome.values]
    if len(times) > max(1, len(names) // 2):
        raise InputError(
            f'its times run across, as in "{times[0]}"; transpose it so that each line has one '
            "time, or pass --layout wide if those are the names of tags"
        )


def _check_days(outcome: Outcome, options: ReadOptions) -> None:
    if options.day_starts is None and (found := overrun(outcome.rows.times, outcome.series)):
        raise InputError(
            f"line {outcome.table.first_line + outcome.lines[found.lines.argmax()]}: the time goes "
            "back past midnight, but the date stays. If the log's day starts at 07:00, say, pass "
            "--day-starts 07:00. To take the dates as they are, pass --day-starts 00:00"
        )


def _check_zone(outcome: Outcome, options: ReadOptions) -> None:
    if options.has_zone or outcome.block.zone is not None:
        return
    stated = stated_zone(outcome.table, outcome.block.time, outcome.rows.times)
    if stated is not None and stated.zone is None:
        raise InputError(
            f'"{stated.words:.100}" may or may not follow summer time; pass --timezone'
        )
