"""How hot loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

import numba
import numba.extending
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


class _WithoutImports(CompileResultCacheImpl):
    """Leaves out the empty environments of a kernel's callees.

    Loading one imports the module that it came from, and for Numba's own that brings in SciPy.
    """

    def reduce(self, result: Any) -> tuple[Any, ...]:
        *fields, callees = super().reduce(result)
        if isinstance(callees, tuple) and all(isinstance(each, Environment) for each in callees):
            callees = tuple(each for each in callees if each.consts)
        return *fields, callees


class _QuickCache(FunctionCache):
    """Loads machine code without Numba's compiler, which is slow to import.

    Of all that `FunctionCache` sets up, a loaded kernel needs only the memory allocator.
    """

    _impl_class = _WithoutImports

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
