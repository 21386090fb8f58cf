"""How the simulator's loops are compiled.

numba's cache watches only a kernel's own file: after editing a part, delete this folder's `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without the atomic reference counts of their arrays. `_nrt` and
# `cgutils` are private to numba, which is why pyproject.toml puts an upper bound on its version.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep it on disk."""
    return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))


def part(function: _Function) -> _Function:
    """Compile a function that only kernels call, into each of its callers."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def subroutine(function: _Function) -> _Function:
    """Compile a `part` that is too large to copy into its callers: each copy would take seconds."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def view(function: _Function) -> _Function:
    """Compile a `part` that returns a slice, which without reference counts numba itself has to inline."""
    return cast(_Function, numba.njit(inline="always")(function))


@intrinsic
def prefetch(typing_context: Any, array: Any) -> Any:
    """Start loading the front of an array into the processor's cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address, integer = builder.bitcast(data, cgutils.voidptr_t), cgutils.int32_t
        kind = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [address.type, integer, integer, integer])
        instruction = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(instruction, [address, integer(0), integer(3), integer(1)])  # To read, and keep, data.

    return numba.void(array), generate


class _Reference(numba.types.CPointer):  # type: ignore[misc]
    """The address of a named tuple, which has the tuple's fields."""


register_model(_Reference)(models.PointerModel)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: Any, name: str) -> Any:
        field = reference.dtype[reference.dtype.fields.index(name)]
        return _Reference(field) if isinstance(field, numba.types.BaseNamedTuple) else field


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, reference: Any, address: Any, name: str) -> Any:
    index = reference.dtype.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, index)
    return field if isinstance(reference.dtype[index], numba.types.BaseNamedTuple) else builder.load(field)


@intrinsic
def by_reference(typing_context: Any, fields: Any) -> Any:
    """Return a stand-in for a named tuple of arrays, which is valid until the kernel returns.

    numba copies every word of a tuple at each call and each use of a field. LLVM removes the copies again,
    but for tuples of hundreds of words that takes it seconds. A field is read anew at each use, which keeps a
    loop from being vectorized, so a bulk copy or fill takes its arrays from the tuple or from local names.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(fields)(fields), generate
