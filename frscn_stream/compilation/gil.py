"""Let other threads run during some calls of a kernel, and not during all.

A second copy of the kernel with `nogil` would do, but compiling the engine takes long. Nothing may
raise between these two calls.
"""

from collections.abc import Callable
from typing import Any, cast

from numba import types
from numba.extending import intrinsic


@intrinsic
def _release(_: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        thread = context.get_python_api(builder).save_thread()
        return builder.ptrtoint(thread, context.get_value_type(types.intp))

    return types.intp(), code


@intrinsic
def _retake(_: Any, thread: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        python.restore_thread(builder.inttoptr(arguments[0], python.voidptr))
        return context.get_dummy_value()

    return types.none(types.intp), code


release_gil = cast(Callable[[], int], _release)
"""Returns what `retake_gil` needs, which is never 0."""

retake_gil = cast(Callable[[int], None], _retake)
