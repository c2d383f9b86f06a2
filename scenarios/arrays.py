"""Array types that an archive can hold, and the decorator for kernels that work on them."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

# Before you widen this range, run tests/scenarios/test_compiling.py with the new version.
if (0, 61) <= numba.version_info.short <= (0, 68):
    from scenarios.compiling import PRIVATE_OPTIONS
else:
    PRIVATE_OPTIONS = {}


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
    """Compile with Numba, and keep the result on disk where there is a place to write it.

    A kernel may use only the kernels and constants in ``_source_files``.
    """
    # Numba names the cache after the function. It would itself miss a change in another file.
    function.__qualname__ += f"_{_hash_of(_source_files(function))}"
    try:
        return _compile(function, "kernel", cache=True)
    except RuntimeError:  # Numba found no cache folder that it may write to.
        return _compile(function, "kernel")


def allocating(function: _F) -> _F:
    """A kernel that only other kernels call. It is kept on disk as a part of them."""
    return _compile(function, "allocating")


def inner(function: _F) -> _F:
    """A kernel that only other kernels call, and that makes no arrays. It is inlined into them."""
    return _compile(function, "inner", forceinline=True)


def apart(function: _F) -> _F:
    """As ``inner``, for a long kernel that is called from several places: it is compiled once."""
    return _compile(function, "apart")


def _compile(function: _F, kind: str, **options: Any) -> _F:
    options |= PRIVATE_OPTIONS.get(kind, {})
    return cast(_F, numba.njit(nogil=True, error_model="numpy", **options)(function))


def _source_files(function: Callable[..., Any]) -> tuple[Path, ...]:
    """The whole package ``kernels`` that holds the function, or else its folder's own files.

    The kernels of the machines come on top, since those of any package may call them.
    """
    file = Path(function.__code__.co_filename)
    packages = file.parents[: function.__module__.count(".")]
    tree = next((package for package in packages if package.name == "kernels"), None)
    sources = tree.rglob("*.py") if tree else file.parent.glob("*.py")
    decorators = Path(__file__)
    shared = sorted(decorators.parent.glob("dynamics/kernels/*.py"))
    return (*sorted(sources), *shared, decorators, decorators.with_name("compiling.py"))


@cache
def _hash_of(files: tuple[Path, ...]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]
