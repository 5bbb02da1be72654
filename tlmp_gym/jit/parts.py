"""A function that only compiled code calls gets no machine code of its own.

Numba would optimise it and all its callees and generate their code, and do all that again for each
caller. Here that is done once, for the function that Python calls.
"""

import gc
from types import SimpleNamespace
from typing import Any

from llvmlite.binding import create_new_module_pass_manager
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class PartCompiler(Compiler):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.state.library = _Part(self.state.targetctx.codegen(), "part")


class _Part(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        """There is no code in which to note the function's Python environment."""
        return SimpleNamespace(set_env=lambda *_: None)

    def add_ir_module(self, module: Any) -> None:
        """On x86, gathers make our short loops over tables slower than scalar code does."""
        if module.triple.startswith("x86_64"):
            features = f"{self._codegen._tm_features},+prefer-no-gather,+prefer-no-scatter"
            for function in module.functions:
                if function.blocks:  # llvmlite's own `add` knows no attribute with a value
                    set.add(function.attributes, f'"target-features"="{features}"')
        super().add_ir_module(module)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        gc.collect(0)  # the collector is off while compiling, and a part's garbage is large

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def _optimize_functions(self, module: Any) -> None:
        """Just enough to make it small, since each caller takes a copy.

        Inlining at this point would make the engine a fifth slower.
        """
        module.data_layout = self._codegen._data_layout
        builder = self._codegen._pass_builder()
        passes = create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(module, builder)
