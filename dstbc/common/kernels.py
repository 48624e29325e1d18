"""How hot loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

import numba
import numba.extending
from llvmlite.binding import parse_assembly, parse_bitcode
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.environment import Environment
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

intrinsic: Callable[..., Any] = numba.extending.intrinsic  # Its annotations miscount arguments.

_OPTIONS: dict[str, Any] = {
    # Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and keep the result on disk."""
    # Numba checks a cached kernel against its own file only, and ours call all over the package.
    function.__qualname__ += f"_{_source_checksum(function.__code__.co_filename):08x}"
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # Neither the package's folder nor the user's cache is writable.
        compiled._cache = _QuickCache(function)
    return cast(Function, compiled)


def bare_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing, and so is spared counting references to its arrays."""
    compiled: Any = kernel(function)
    compiled.targetoptions["_nrt"] = False
    return compiled


class _QuickEntry(CompileResultCacheImpl):
    """A cached kernel, of which no more is loaded than a call needs."""

    def reduce(self, result: Any) -> tuple[Any, ...]:
        """Leave out callees' empty environments. Loading one of Numba's own would import SciPy."""
        *fields, callees = super().reduce(result)
        if isinstance(callees, tuple) and all(isinstance(each, Environment) for each in callees):
            callees = tuple(each for each in callees if each.consts)
        return *fields, callees

    def rebuild(self, target_context: Any, payload: tuple[Any, ...]) -> Any:
        """Put off parsing its bitcode, which is slow and serves only to compile its callers."""
        (name, kind, (machine_code, bitcode)), descriptor, *fields = payload
        # Numba reads it for the names of the entry points, so it gets a module of names alone.
        entries = descriptor.llvm_func_name, descriptor.llvm_cpython_wrapper_name
        names = parse_assembly("".join(f'@"{entry}" = global i8 0\n' for entry in entries))
        library = name, kind, (machine_code, names.as_bitcode())
        result = super().rebuild(target_context, (library, descriptor, *fields))
        result.library._get_module_for_linking = cache(partial(parse_bitcode, bitcode))
        return result


class _QuickCache(FunctionCache):
    """Loads machine code without Numba's compiler, which is slow to import.

    Of all that `FunctionCache` sets up, a loaded kernel needs only the memory allocator.
    """

    _impl_class = _QuickEntry

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def _source_checksum(file: str) -> int:
    """The CRC-32 of all the source that a kernel in `file` can reach: dstbc and its own package."""
    return _checksum(frozenset(map(_package, (__file__, file))))


@cache
def _package(file: str) -> Path:
    folder = Path(file).parent
    while (folder.parent / "__init__.py").exists():
        folder = folder.parent
    return folder


@cache
def _checksum(packages: frozenset[Path]) -> int:
    sources = sorted(path for package in packages for path in package.rglob("*.py"))
    return crc32(b"".join(map(Path.read_bytes, sources)))
