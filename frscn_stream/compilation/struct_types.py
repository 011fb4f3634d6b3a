"""Teach Numba the fields and methods of a `Struct`, which it holds as an address."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.dispatcher import Dispatcher
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

_WORD = ir.IntType(64)


class StructType(types.Type):
    """A struct of any of `classes`. If they are several, only their methods can be used."""

    def __init__(self, *classes: Any) -> None:
        self.classes = classes
        super().__init__("|".join(f"{each.__module__}.{each.__name__}" for each in classes))


register_model(StructType)(models.OpaqueModel)


@unbox(StructType)
def _address_of(_: StructType, struct: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(struct, "_address")
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(address)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:  # type: ignore[override]
        first, *others = struct.classes
        if name in first._slots and not others:
            return first._slots[name].numba_type
        if all(isinstance(getattr(each, name, None), Dispatcher) for each in struct.classes):
            return types.BoundFunction(_method(struct, name), struct)
        return None


def _field(builder: Any, struct: StructType, address: Any, name: str, element: Any) -> Any:
    offset = getattr(struct.classes[0]._layout, name).offset
    return builder.bitcast(builder.gep(address, [_WORD(offset)]), element.as_pointer())


@lower_getattr_generic(StructType)
def _read(context: Any, builder: Any, struct: StructType, address: Any, name: str) -> Any:
    kind = struct.classes[0]._slots[name].numba_type
    if isinstance(kind, types.Array):
        return _view(context, builder, kind, _field(builder, struct, address, name, _WORD))
    inner = kind.type if isinstance(kind, types.Optional) else kind
    place = _field(builder, struct, address, name, context.get_data_type(inner))
    value = context.unpack_value(builder, inner, place)
    if inner is kind:
        return value
    optional = context.make_helper(builder, kind)
    optional.data, optional.valid = value, cgutils.is_not_null(builder, value)
    return optional._getvalue()


def _view(context: Any, builder: Any, kind: Any, words: Any) -> Any:
    """An array that Python owns, so that it has no reference count to keep."""
    data, *shape = (builder.load(builder.gep(words, [_WORD(n)])) for n in range(1 + kind.ndim))
    strides = [_WORD(8)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(data, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
    return array._getvalue()


@lower_setattr_generic(StructType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (struct, given), (address, value) = signature.args, arguments
    kind = struct.classes[0]._slots[name].numba_type
    if not isinstance(kind, types.Number | types.Boolean):
        raise TypeError(f"compiled code cannot replace {struct}.{name}; change it in place")
    place = _field(builder, struct, address, name, context.get_data_type(kind))
    context.pack_value(builder, kind, context.cast(builder, value, given, kind), place)


def _method(struct: StructType, name: str) -> type:
    """The template of a call, which goes to the method of whichever class the struct is of."""

    def signatures(context: Any, arguments: Any) -> list[tuple[Any, Any]]:
        methods = [types.Dispatcher(getattr(each, name)) for each in struct.classes]
        plain = tuple(map(types.unliteral, arguments))
        return [
            (method, method.get_call_type(context, (each._numba_type_, *plain), {}))
            for each, method in zip(struct.classes, methods)
        ]

    class Method(AbstractTemplate):
        key = (struct, name)

        def generic(self, arguments: Any, _: Any) -> Any:
            found = [signature for _, signature in signatures(self.context, arguments)]
            result = self.context.unify_types(*(each.return_type for each in found))
            return result(*found[0].args[1:]).replace(recvr=struct)

    @lower_builtin(Method.key, struct, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = cgutils.alloca_once(builder, context.get_value_type(signature.return_type))
        tag = builder.load(builder.bitcast(arguments[0], _WORD.as_pointer()))
        found = signatures(context.typing_context, signature.args[1:])
        for each, (method, own) in zip(struct.classes, found):
            with builder.if_then(builder.icmp_signed("==", tag, _WORD(each._tag))):
                value = context.get_function(method, own)(builder, arguments)
                value = context.cast(builder, value, own.return_type, signature.return_type)
                builder.store(value, result)
        return builder.load(result)

    return Method
