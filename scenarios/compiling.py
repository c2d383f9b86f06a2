"""All that we use of Numba's private interface. ``arrays`` loads it only on tested versions."""

from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _PartCompiler(Compiler):
    """Stops at LLVM code, which the callers link in.

    Numba optimises each function and makes machine code of it, and then does both again within each
    caller, all the way up. This compiler leaves that work to the callers.
    """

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
    """Skips the last optimisation, and the making of machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


# By decorator. ``_nrt=False`` leaves out reference counts, which are slow in a hot loop.
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
PRIVATE_OPTIONS: dict[str, dict[str, Any]] = {
    "allocating": _NO_WRAPPERS,
    "apart": _NO_WRAPPERS | {"_nrt": False},
    "inner": _NO_WRAPPERS | {"_nrt": False, "pipeline_class": _PartCompiler},
}
