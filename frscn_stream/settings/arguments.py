"""Messages name a setting by its flag. This words them for someone who is calling from Python."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import get_args

from frscn_stream.errors import InputError
from frscn_stream.settings.description import DECLARATIONS, as_flag

FLAG_VALUE = r"(?:'([^']+)'|(?!-)([\w@%+=:,./-]*\w)(?=$|[.,;](?: |$)))"
"""After a flag in a message: a value in the shell's quotes, or one that ends its clause."""


def as_arguments(message: str) -> str:
    """
    >>> as_arguments("pass --date-order dmy or mdy, a longer --max-gap or --no-regrow")
    'pass date_order="dmy" or "mdy", a longer max_gap or regrow=False'
    >>> as_arguments("pass --batch lot. Or pass --grade 'Steel grade' too")
    'pass batch="lot". Or pass grade="Steel grade" too'
    """
    for name, declaration in DECLARATIONS.items():
        flag, flag_type = _word(as_flag(name)), declaration.kind.flag_type
        if flag_type is bool:
            message = re.sub(flag, f"{name}=True", message)
            message = re.sub(_word(as_flag(f"no_{name}")), f"{name}=False", message)
            continue
        choices = [each for each in get_args(flag_type) if isinstance(each, str)]
        value = f"({'|'.join(map(re.escape, [*choices, 'none']))})(?![\\w-])"
        message = re.sub(f"{flag} {value} or {value}", rf'{name}="\1" or "\2"', message)
        message = re.sub(f"{flag} {value}", rf'{name}="\1"', message)
        message = re.sub(f"(?<=pass ){flag} {FLAG_VALUE}", rf'{name}="\1\2"', message)
        message = re.sub(flag, name, message)
    return message


def _word(flag: str) -> str:
    """A pattern for the flag, but not for a part of a file's or a tag's name."""
    return rf'(?<![^\s(]){flag}(?![\w"-]|\.\w)'


@contextmanager
def naming_arguments() -> Iterator[None]:
    """Reword the errors that are raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (as_arguments(str(error)),)
        raise
