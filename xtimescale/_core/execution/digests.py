"""Digests of Python objects that are equal in every process when the objects are.

`dask.tokenize` does not serve. It hashes pickles, whose bytes depend on the order of sets and on
which strings are shared, and it knows a store by its path, whatever has been written there since.
"""

import copyreg
import hashlib
import logging
import sys
import sysconfig
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper
from xarray.backends.zarr import ZarrArrayWrapper

# Takes the path of a local file, or a zarr array. Returns its name, and facts that change when it
# is written to. Raises where there are no such facts.
Stamp: TypeAlias = Callable[[Any], tuple[str, object]]

_LITERALS = {type(None), bool, int, float, complex, str, bytes, range, type(...)}
# Objects of these packages hold their data, unless they are handled by name below.
_SELF_CONTAINED = {"numpy", "pandas", "xarray", "dask"} | {
    *("builtins", "collections", "copyreg", "datetime", "functools", "operator", "_operator")
}
_WITHOUT_EFFECT = (type(threading.Lock()), type(threading.RLock()), logging.Logger)
_SLAB_BYTES = 2**24


class UnidentifiableError(Exception):
    """An object whose state cannot be read. The message is its type."""


class VariableReader(ABC):
    """An array that reads a variable of a store, and so need not be read to be digested."""

    @abstractmethod
    def known_by(self) -> tuple[object, xr.Variable]:
        """Return how the values are decoded, and the variable as xarray opened it."""


class Digest(NamedTuple):
    """`foreign` says that the object may stand for data that it does not hold, such as a file."""

    text: str
    foreign: bool = False


def combined(label: str, parts: Iterable[Digest], *, foreign: bool = False) -> Digest:
    """Digest a sequence of digests."""
    parts = list(parts)
    text = repr((label, [part.text for part in parts]))
    return Digest(_hash(text), foreign or any(part.foreign for part in parts))


class Digester:
    """Digests objects, and notes the stores, packages and user's functions that it meets."""

    def __init__(self, stamp: Stamp) -> None:
        self.stamp = stamp
        self.stores: dict[str, str] = {}
        self.functions: dict[str, set[str]] = {}
        self.packages: dict[str, str] = {}
        # With each object, so that its id is not given to another.
        self._known: dict[int, tuple[object, Digest]] = {}

    def __call__(self, value: Any) -> Digest:
        """Digest anything that could be sent to a dask worker."""
        if type(value) in _LITERALS:
            return Digest(repr(value))
        if type(value) is slice:
            return self._all("slice", (value.start, value.stop, value.step))
        if type(value) is tuple:
            return self._all("tuple", value)
        if id(value) not in self._known:
            self._known[id(value)] = value, Digest(f"enclosing {type(value).__name__}")
            try:
                self._known[id(value)] = value, self._digest(value)
            except Exception as error:
                del self._known[id(value)]
                known = isinstance(error, UnidentifiableError)
                raise UnidentifiableError(error if known else type(value).__name__) from None
        return self._known[id(value)][1]

    def _all(self, label: str, values: Iterable[object], *, foreign: bool = False) -> Digest:
        return combined(label, map(self, values), foreign=foreign)

    def _digest(self, value: Any) -> Digest:
        kind = type(value)
        if kind is list:
            return self._all("list", value)
        if kind in (dict, MappingProxyType):
            return self._all("dict", value.items())
        if kind in (set, frozenset):
            return combined("set", sorted(map(self, value)))
        if kind in (np.ndarray, np.memmap) or isinstance(value, np.generic):
            return self._array(np.asarray(value))
        if isinstance(value, np.dtype):
            return Digest(repr(value))
        if isinstance(value, pd.Index) and not isinstance(value, pd.MultiIndex):
            return self._all("index", (value.name, str(value.dtype), np.asarray(value)))
        if isinstance(value, _WITHOUT_EFFECT) or _is_lock(kind):
            return Digest("no effect on values")
        if isinstance(value, PurePath):
            # From Python 3.12 on, a path pickles as the pieces that it was joined from.
            return self._all(kind.__name__, [str(value)], foreign=True)
        if isinstance(value, ModuleType):
            return self._named(value.__name__, "")
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            return self._all("code", (value.co_code, value.co_consts, value.co_names))
        return self._stored(value) or self._instance(value)

    def _array(self, array: Any) -> Digest:
        label = f"{array.dtype!r} {array.shape}"
        if array.dtype.hasobject or array.dtype.kind == "T":
            return self._all(label, array.ravel().tolist())
        digest = hashlib.sha256(label.encode())
        for slab in _slabs(array):
            digest.update(np.ascontiguousarray(slab).reshape(-1).view(np.uint8).data)
        return Digest(digest.hexdigest())

    def _stored(self, value: Any) -> Digest | None:
        """Digest an array in a store by what the file system says of it."""
        if isinstance(value, VariableReader):
            decoding, variable = value.known_by()
            return self._all("reader", (decoding, variable._data))
        if isinstance(value, ZarrArrayWrapper):
            return self(value.get_array())
        if isinstance(value, NetCDF4ArrayWrapper):
            name, facts = self.stamp(value.datastore._filename)
            part = (value.datastore._group, value.variable_name)
        elif (zarr := sys.modules.get("zarr")) and isinstance(value, zarr.Array):
            name, facts = self.stamp(value)
            part = (value.shape, str(value.dtype))
        else:
            return None
        self.stores[name] = _hash(repr(facts))
        return self._all("stored", (name, self.stores[name], part))

    def _instance(self, value: Any) -> Digest:
        kind = type(value)
        if not _is_installed(kind.__module__) and hasattr(value, "__dask_tokenize__"):
            # The user's own word on what decides the values.
            return Digest(self._all(kind.__qualname__, [value.__dask_tokenize__()]).text)
        if isinstance(value, staticmethod | classmethod):
            return self(value.__func__)
        if isinstance(value, property | cached_property):
            return self(value.fget if isinstance(value, property) else value.func)
        if kind.__module__.startswith(("numba.", "functools")) and hasattr(value, "__wrapped__"):
            # What numba and functools.cache return is pickled by name, or with a random id.
            return self(value.__wrapped__)
        reducer: Any = copyreg.dispatch_table.get(kind)
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return self._named(getattr(value, "__module__", None) or kind.__module__, reduced)
        build, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        if isinstance(state, dict):
            state = {
                key: item
                for key, item in state.items()
                if not isinstance(getattr(kind, str(key), None), cached_property)
            }
        parts = (build, arguments, state, list(items or ()), list(pairs or ()))
        return self._all("object", parts, foreign=isinstance(value, BackendArray))

    def _named(self, module: str, name: str) -> Digest:
        package = module.partition(".")[0]
        version = getattr(sys.modules.get(package), "__version__", None)
        if isinstance(version, str) and package not in sys.stdlib_module_names:
            self.packages[package] = version
        return Digest(f"{module}:{name}", package not in _SELF_CONTAINED)

    def _class(self, kind: type) -> Digest:
        name = self._named(kind.__module__, kind.__qualname__)
        if _is_installed(kind.__module__):
            return name
        members = {
            key: member
            for key, member in vars(kind).items()
            if isinstance(member, FunctionType)
            or not (key.startswith(("__", "_abc_")) or hasattr(member, "__objclass__"))
        }
        return combined("class", (name, self(kind.__bases__), self(members)))

    def _function(self, function: FunctionType) -> Digest:
        module, name = function.__module__ or "", function.__qualname__
        named = self._named(module, name)
        # A decorator passes its wrapper off under the name of what it wraps.
        installed = _is_installed(function.__globals__.get("__name__", ""))
        if installed and _is_installed(module) and _is_found_by_name(function):
            return named
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        used = {} if installed else _globals_of(function)
        parts = (function.__code__, function.__defaults__, function.__kwdefaults__, cells, used)
        digest = combined("function", (named, self(parts)))
        if not installed:
            self.functions.setdefault(name, set()).add(digest.text)
        return digest


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def _slabs(array: Any) -> Iterator[Any]:
    """Cut an array in C order, so that a view of any size is copied a little at a time."""
    if array.nbytes <= _SLAB_BYTES or array.flags.c_contiguous:
        yield array
    elif len(array) == 1:
        yield from _slabs(array[0])
    else:
        for half in np.array_split(array, 2):
            yield from _slabs(half)


def _is_lock(kind: type) -> bool:
    return kind.__name__.endswith("Lock") and _is_installed(kind.__module__)


@cache
def _is_installed(module: str) -> bool:
    """Tell a library, which its version identifies, from code that the user may have edited."""
    package = module.partition(".")[0]
    if package == "xtimescale" or package in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module) or sys.modules.get(package), "__file__", None) or ""
    folders = {"site-packages", "dist-packages"} & set(PurePath(file).parts)
    return package != "__main__" and (
        bool(folders) or file.startswith(sysconfig.get_path("purelib"))
    )


def _is_found_by_name(function: FunctionType) -> bool:
    found: object = sys.modules.get(function.__module__)
    for part in function.__qualname__.split("."):
        found = getattr(found, part, None)
    return getattr(found, "__func__", found) is function


def _globals_of(function: FunctionType) -> dict[str, object]:
    """Collect the globals that a function names, also those in the user's other modules."""
    names, codes = set[str](), [function.__code__]
    while codes:
        code = codes.pop()
        names.update(code.co_names)
        codes += [item for item in code.co_consts if isinstance(item, CodeType)]
    used: dict[str, object] = {}
    spaces, seen = [("", function.__globals__)], set[str]()
    for prefix, space in spaces:
        for name in sorted(names & space.keys()):
            value = used[prefix + name] = space[name]
            own = isinstance(value, ModuleType) and not _is_installed(value.__name__)
            if own and value.__name__ not in seen:
                seen.add(value.__name__)
                spaces.append((f"{value.__name__}.", vars(value)))
    return used
