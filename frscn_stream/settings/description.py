"""Everything that defines a sensor: from flags, from a TOML file or from Python's arguments."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import tomli_w

from frscn_stream.errors import InputError, suggest
from frscn_stream.files import write_bytes
from frscn_stream.settings.kinds import Declaration, Kind, plain
from frscn_stream.settings.reading import ReadingSettings
from frscn_stream.settings.sensor import ModelSettings, RowSettings

_END_OF_TRAINING = ("train_rows", "train_until")


@dataclass(frozen=True)
class Settings(ModelSettings, ReadingSettings, RowSettings):
    """None leaves a setting to the data. A duration is in microseconds, unless it counts rows.

    >>> Settings.of({"limits": (0, 100)}) == Settings.of({"limits": "0..100"})
    True
    """

    @classmethod
    def of(
        cls,
        given: Mapping[str, Any],
        file: Path | None = None,
        *,
        spell: Callable[[str], str] = str,
        capped: bool = True,
    ) -> Self:
        """Those of the `file`, if there is one, with what is `given` in their place.

        An error names a given setting as `spell` does. Only `capped` numbers have an upper limit.
        """
        stored = {} if file is None else _read_file(file)
        values = _read_all(given, spell, capped)
        if values.keys() & _END_OF_TRAINING:
            stored = {name: value for name, value in stored.items() if name not in _END_OF_TRAINING}
        settings = cls(**stored | values)
        if settings.decimal and settings.decimal == settings.thousands:
            raise InputError("--decimal and --thousands must differ")
        for first, second in (_END_OF_TRAINING, ("composite", "window")):
            if getattr(settings, first) and getattr(settings, second):
                raise InputError(f"pass either {as_flag(first)} or {as_flag(second)}")
        return settings

    def among(self, names: Iterable[str]) -> dict[str, Any]:
        """The settings that have one of these names and a value."""
        values = {name: getattr(self, name) for name in names if name in DECLARATIONS}
        return {name: value for name, value in values.items() if value is not None}

    def write(self, path: Path) -> None:
        """What is not a default, but for where training ends, since a fit should use every row."""
        values = {name: own for name, own in self.written().items() if name not in _END_OF_TRAINING}
        write_bytes(path, tomli_w.dumps(values).encode())

    def written(self) -> dict[str, Any]:
        """What is not a default, as a settings file holds it."""
        return {
            name: DECLARATIONS[name].kind.write(value)
            for name, value in self.among(DECLARATIONS).items()
            if value != getattr(Settings, name)
        }


DECLARATIONS: dict[str, Declaration] = {
    each.name: each.metadata["declaration"] for each in fields(Settings)
}
_NAMES = {name: name for name in DECLARATIONS}
_NAMES |= {each.old_name: name for name, each in DECLARATIONS.items() if each.old_name}


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def setting_name(key: str) -> str:
    """The setting that a key or an argument means."""
    if (name := _NAMES.get(key.replace("-", "_"))) is None:
        raise InputError(f'there is no setting "{key}"; {suggest(key.replace("-", "_"), _NAMES)}')
    return name


def _read_file(path: Path) -> dict[str, Any]:
    from frscn_stream.historian.files.encodings import read_toml  # too slow for `frscn --help`

    document = read_toml(path)
    try:
        values = _read_all(document, str, capped=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return {
        name: path.parent / value if isinstance(value, Path) else value
        for name, value in values.items()
    }


def _read_all(
    given: Mapping[str, Any], spell: Callable[[str], str], capped: bool
) -> dict[str, Any]:
    values: dict[str, Any] = {}
    keys: dict[str, str] = {}
    for key, value in _in_new_terms(given).items():
        name = setting_name(key)
        if value is None:
            continue
        if name in values:
            raise InputError(f"{keys[name]} and {key} are the same setting; give one of them")
        kind = DECLARATIONS[name].kind
        keys[name] = key
        values[name] = _read(spell(key), kind if capped else kind._replace(most=None), value)
    return values


def _in_new_terms(given: Mapping[str, Any]) -> dict[str, Any]:
    """Two of the old names of `tune` differ from the new ones in more than their spelling."""
    given = dict(given)
    if isinstance(given.get("dead_times"), Mapping) and not given["dead_times"]:
        given["dead_times"] = "none"
    if isinstance(given.get("rules"), list | tuple):
        given.pop("n_rules", None)
    return given


def _read(name: str, kind: Kind, given: Any) -> Any:
    try:
        value = plain(given)
        if value in kind.blanks:
            return None
        value = kind.read(value)
    except (TypeError, OverflowError):
        raise InputError(f"{name} is {given!r:.80}: give {kind.expected}") from None
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if isinstance(value, int) and kind.least is not None and value < kind.least:
        raise InputError(f"{name} must be at least {kind.least}, not {value}")
    if isinstance(value, int) and kind.most is not None and value > kind.most:
        raise InputError(f"{name} must be at most {kind.most}, not {value}")
    return value
