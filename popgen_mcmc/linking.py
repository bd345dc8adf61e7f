"""A Numba compiler for functions that only compiled code calls.

Numba optimises each function with all that it calls, and makes machine code of it. A function five
calls deep goes through that five times. Here it happens once, in the kernel that links it in.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoMachineCode:
    """Stands for the code generator where Numba would hand compiled code its Python objects."""

    def __init__(self, codegen: Any) -> None:
        self._real = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, name: str, environment: Any) -> None:
        """These functions use none."""


class _ForLinking(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class LinkOnlyCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        codegen = _NoMachineCode(self.state.targetctx.codegen())
        self.state.library = _ForLinking(codegen, func.__qualname__)
        return super().compile_extra(func)
