"""Arrays whose references Numba does not count.

It counts each view and each array that is passed to a helper, by an atomic operation. In an inner loop that
can take several times as long as the arithmetic.
"""

from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

T = TypeVar("T")


def borrowed(arrays: T) -> T:
    """A tuple of a kernel's own arguments, which its caller keeps alive. None of them may be returned."""
    return arrays


@intrinsic
def _without_owners(typing: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        views = []
        for kind, array in zip(arrays, cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            assert isinstance(kind, types.Array)
            view = cgutils.create_struct_proxy(kind)(context, builder, value=array)
            view.meminfo = cgutils.get_null_value(view.meminfo.type)
            views.append(view._getvalue())
        return context.make_tuple(builder, arrays, views)

    return arrays(arrays), generate


@overload(borrowed)
def _compiled(arrays: Any) -> Any:
    def compiled(arrays: Any) -> Any:
        return _without_owners(arrays)

    return compiled
