"""Spares Numba the work of optimising and assembling code that is only ever inlined.

It would do both for each helper, with all the helpers that this one calls, and then again for the
kernel. That is over a third of the time to compile. Numba has no option for it, so this overrides
two private methods. A Numba that lacks them gets its own compiler.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _InlinedLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Keep a copy of the code for callers, and tell LLVM to emit none from the original."""
        self._finalized = True
        self._get_module_for_linking()
        for function in self.get_defined_functions():
            function.linkage = "available_externally"
        super()._finalize_final_module()


class _InliningCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.state.library = _InlinedLibrary(self.state.targetctx.codegen(), "helper")


_NEEDED = ("_optimize_final_module", "_finalize_final_module", "_get_module_for_linking")
HELPER_COMPILER = (
    _InliningCompiler if all(hasattr(JITCodeLibrary, name) for name in _NEEDED) else Compiler
)
