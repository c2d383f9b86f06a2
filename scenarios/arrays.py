"""Array types that an archive can hold, and the decorator for kernels that work on them."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema
from pydantic_core import core_schema


def _stored(dtype: type) -> GetPydanticSchema:
    """In JSON an array is its position in a list of arrays, which is passed as the context.

    The types in quotes take no parameter before pydantic 2.12.
    """

    def put(array: NDArray[Any], info: "core_schema.SerializationInfo[Any]") -> int:
        info.context.append(np.asarray(array, dtype=dtype, order="C"))
        return len(info.context) - 1

    def take(position: int, info: "core_schema.ValidationInfo[Any]") -> NDArray[Any]:
        return np.asarray(info.context[position], dtype=dtype)

    schema = core_schema.with_info_plain_validator_function(
        take, serialization=core_schema.plain_serializer_function_ser_schema(put, info_arg=True)
    )
    return GetPydanticSchema(lambda *_: schema)


Floats = Annotated[NDArray[np.float64], _stored(np.float64)]
Ints = Annotated[NDArray[np.int64], _stored(np.int64)]
Bools = Annotated[NDArray[np.bool_], _stored(np.bool_)]

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile with Numba, and keep the result on disk where there is a place to write it."""
    return _compile(function)


def inner(function: _F) -> _F:
    """A kernel that only other kernels call, and that makes no arrays.

    It is compiled without reference counts, which cost more than the arithmetic in a hot loop.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _compile(function: _F, **options: Any) -> _F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Numba found no cache folder that it may write to.
        return cast(_F, numba.njit(**options)(function))
