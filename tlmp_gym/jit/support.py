"""Whether the installed Numba is one whose private names we may build on."""

import pkgutil
import re

import numba

# The floor in pyproject.toml and the version in constraints.txt. A test holds them to those.
OLDEST_TESTED = "0.62.0"
NEWEST_TESTED = "0.68.1"

# All that `tuned.py`, `cache.py` and `parts.py` import, call or override beyond the documented API.
PRIVATE_NAMES = (
    "llvmlite.binding:create_new_module_pass_manager",
    "llvmlite.binding:ModulePassManager.add_instruction_combine_pass",
    "llvmlite.binding:ModulePassManager.add_simplify_cfg_pass",
    "llvmlite.binding:ModulePassManager.add_sroa_pass",
    "llvmlite.binding:ModulePassManager.run",
    "numba.core.caching:FunctionCache.cache_path",
    "numba.core.caching:FunctionCache.load_overload",
    "numba.core.caching:FunctionCache.save_overload",
    "numba.core.caching:IndexDataCacheFile.flush",
    "numba.core.caching:IndexDataCacheFile.load",
    "numba.core.caching:IndexDataCacheFile.save",
    "numba.core.codegen:JITCodeLibrary._ensure_finalized",
    "numba.core.codegen:JITCodeLibrary._finalize_final_module",
    "numba.core.codegen:JITCodeLibrary._finalized",
    "numba.core.codegen:JITCodeLibrary._optimize_final_module",
    "numba.core.codegen:JITCodeLibrary._optimize_functions",
    "numba.core.codegen:JITCodeLibrary.add_ir_module",
    "numba.core.codegen:JITCodeLibrary.codegen",
    "numba.core.codegen:JITCodeLibrary.get_pointer_to_function",
    "numba.core.codegen:JITCPUCodegen._pass_builder",
    "numba.core.codegen:JITCPUCodegen.set_env",
    "numba.core.compiler:Compiler",
    "numba.core.config:CACHE_DIR",
    "numba.core.cpu:CPUContext.codegen",
    "numba.core.cpu:CPUTargetOptions._nrt",
    "numba.core.cpu:CPUTargetOptions.forceinline",
    "numba.core.cpu:CPUTargetOptions.no_cfunc_wrapper",
    "numba.core.cpu:CPUTargetOptions.no_cpython_wrapper",
    "numba.core.dispatcher:Dispatcher.compile",
    "numba.core.serialize:dumps",
)
# The attributes that only instances have, by the method that sets them.
PRIVATE_ATTRIBUTES = {
    "numba.core.caching:FunctionCache.__init__": ("_cache_file",),
    "numba.core.caching:IndexDataCacheFile.__init__": ("_index_path",),
    "numba.core.codegen:CodeLibrary.__init__": ("_codegen",),
    "numba.core.codegen:JITCPUCodegen._init": ("_data_layout", "_tm_features"),
    "numba.core.compiler:Compiler.__init__": ("state", "library", "targetctx"),
    "numba.core.dispatcher:Dispatcher.__init__": ("_cache",),
}


def obstacle() -> str | None:
    """Why the private names must not be used, as a clause for the user. None if they may be."""
    version = numba.__version__
    if not _release(OLDEST_TESTED) <= _release(version) <= _release(NEWEST_TESTED):
        return f"tlmp-gym has not been tested with Numba {version}"
    if missing := _missing_names():
        return f"this installation of Numba {version} lacks {missing[0]}"
    return None


def _release(version: str) -> tuple[int, ...]:
    """A release's numbers. A candidate or a development build has none, and so sorts first."""
    if not re.fullmatch(r"\d+(\.\d+)*", version):
        return ()
    return tuple(int(number) for number in version.split("."))


def _missing_names() -> list[str]:
    missing = [name for name in PRIVATE_NAMES if _find(name) is None]
    for method, attributes in PRIVATE_ATTRIBUTES.items():
        code = getattr(_find(method), "__code__", None)
        mentioned = code.co_names if code else ()
        missing += [f"{name} in {method}" for name in attributes if name not in mentioned]
    return missing


def _find(name: str) -> object | None:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return None
