"""Numba's compiler for the ``inner`` kernels. No other code is affected.

Numba optimises each function and makes machine code of it, and then does both again within each
caller, all the way up. An inner kernel leaves that work to its callers.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_NEWEST_TRIED = (0, 68)


def inner_compiler() -> type[Compiler]:
    """Ours leans on Numba's internals, so a newer Numba keeps its own, which only costs time."""
    return _PartCompiler if numba.version_info.short <= _NEWEST_TRIED else Compiler


class _PartCompiler(Compiler):
    """Stops at LLVM code, which the callers link in."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        context = self.state.targetctx
        library = _UnfinishedCode(context.codegen(), func.__qualname__)
        self.state.library = library
        self.state.flags.no_compile = True
        result = super().compile_extra(func)
        # Callers look a kernel up by its entry point, which must be a built-in function of its own.
        stand_in = object().__sizeof__
        context.insert_user_function(stand_in, result.fndesc, [library])
        return result._replace(entry_point=stand_in)


class _UnfinishedCode(JITCodeLibrary):
    """Skips two of Numba's steps. Were one renamed, it would run again and only cost time."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
