"""Dataclasses whose fields compiled code reads and writes in place.

Numba's own classes cannot be cached on disk, and a tuple of arrays is unpacked at every call. A
`Struct` is passed as one address.
"""

import ctypes
import dataclasses
import zlib
from collections.abc import Callable
from operator import attrgetter
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, dataclass_transform, get_args, get_origin

import numpy as np
from numba import types

from frscn_stream.compilation.struct_types import StructType

_NUMBERS = {
    float: (ctypes.c_double, types.float64),
    int: (ctypes.c_int64, types.int64),
    bool: (ctypes.c_bool, types.boolean),
}


@dataclasses.dataclass(frozen=True)
class _Slot:
    """How one field lies in memory."""

    c_type: Any
    numba_type: Any
    store: Callable[["Struct", str, Any], None]


@dataclass_transform(field_specifiers=(dataclasses.field,))
class Struct:
    """Compiled code sees the fields that are numbers, arrays, structs or lists of structs, and can
    call the methods that are `compiled`. A field may be one of several structs, or None.

    It can assign only to numbers. Python can assign to any field, but must replace a list rather
    than change it. Fields with `init=False` are scratch space, and are neither copied nor stored.

    >>> class Counter(Struct):
    ...     total: float = 0.0
    >>> counter = Counter()
    >>> counter.total += 2
    >>> counter
    Counter(total=2.0)
    """

    _fields: ClassVar[tuple[str, ...]]
    _slots: ClassVar[dict[str, _Slot]]
    _layout: ClassVar[Any]
    _tag: ClassVar[int]  # comes first in memory, and tells one of several structs from another
    _numba_type_: ClassVar[StructType]

    def __init_subclass__(cls) -> None:
        fields = dataclasses.fields(dataclasses.dataclass(eq=False)(cls))  # type: ignore[arg-type]
        cls._fields = tuple(each.name for each in fields if each.init)
        cls._slots = {each.name: slot for each in fields if (slot := _slot_for(each.type))}
        members = [
            ("", ctypes.c_int64),
            *((name, each.c_type) for name, each in cls._slots.items()),
        ]
        cls._layout = type(cls.__name__, (ctypes.Structure,), {"_fields_": members})
        cls._tag, cls._numba_type_ = zlib.crc32(cls.__name__.encode()), StructType(cls)
        for name in (each.name for each in fields if each.type in _NUMBERS):
            setattr(cls, name, property(attrgetter(f"_memory.{name}")))

    def __new__(cls, *_: Any, **__: Any) -> Any:
        struct, memory = super().__new__(cls), cls._layout(cls._tag)
        vars(struct).update(_memory=memory, _address=ctypes.addressof(memory))
        return struct

    def __setattr__(self, name: str, value: Any) -> None:
        if slot := self._slots.get(name):
            slot.store(self, name, value)
        else:
            vars(self)[name] = value

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), tuple(getattr(self, name) for name in self._fields)


def _slot_for(hint: Any) -> _Slot | None:
    """None for a field that only Python can use."""
    if hint in _NUMBERS:
        return _Slot(*_NUMBERS[hint], _store_number)
    if get_origin(hint) is Annotated:
        array, axes = get_args(hint)
        return _array_slot(get_args(get_args(array)[1])[0], axes)
    if get_origin(hint) is list:
        item = _slot_for(get_args(hint)[0])
        if item is None or not isinstance(item.numba_type, StructType):
            return None
        return _Slot(ctypes.c_int64 * 2, types.Array(item.numba_type, 1, "C"), _store_structs)
    options = get_args(hint) if isinstance(hint, UnionType) else (hint,)
    classes = [each for each in options if each is not NoneType]
    if not all(get_origin(each) is None and issubclass(each, Struct) for each in classes):
        return None
    kind = StructType(*classes)
    return _Slot(
        ctypes.c_int64, types.Optional(kind) if NoneType in options else kind, _store_struct
    )


def _array_slot(dtype: type, axes: int) -> _Slot:
    """An array's address, and then its shape."""

    def store(struct: Any, name: str, given: Any) -> None:
        array: Any = np.ascontiguousarray(given, dtype)
        if array.ndim != axes:
            raise ValueError(f"{type(struct).__name__}.{name} has {array.ndim} axes, not {axes}")
        struct.__dict__[name] = array = array if array.flags.writeable else array.copy()
        address = ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0
        getattr(struct._memory, name)[:] = (address, *array.shape)

    element = types.float64 if dtype is np.float64 else types.int64
    return _Slot(ctypes.c_int64 * (1 + axes), types.Array(element, axes, "C"), store)


def _store_number(struct: Any, name: str, value: Any) -> None:
    setattr(struct._memory, name, value)


def _store_struct(struct: Struct, name: str, value: Any) -> None:
    vars(struct)[name] = value
    _store_number(struct, name, 0 if value is None else value._address)


def _store_structs(struct: Struct, name: str, items: list[Any]) -> None:
    addresses = (ctypes.c_int64 * len(items))(*(each._address for each in items))
    vars(struct).update({name: items, f"_{name}_in_memory": (addresses, tuple(items))})
    _store_number(struct, name, (ctypes.addressof(addresses), len(items)))
