"""A view of a zarr store in which a lost chunk raises, where zarr would give fill values.

Importing this module loads zarr.
"""

from collections.abc import AsyncIterator, Callable, Iterable
from typing import Any

from zarr.abc.store import Store

from xtimescale.io.locations import StorageError


# zarr's WrapperStore would hand each new way of reading straight to the store within. On this
# base class they all go through `get`.
class CheckedStore(Store):
    """Reads `inner`. `is_required` tells the keys that must be there; `name` is for messages."""

    supports_writes = supports_deletes = supports_partial_writes = False
    supports_listing = True

    def __init__(self, inner: Store, is_required: Callable[[str], bool], name: str) -> None:
        super().__init__(read_only=True)
        self.inner, self.is_required, self.name = inner, is_required, name

    __eq__, __hash__ = object.__eq__, object.__hash__

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        """Read a chunk or a part of one, or metadata."""
        found = await self.inner.get(key, prototype, byte_range)
        if found is None and self.is_required(key):
            raise StorageError(
                f"{self.name} is incomplete: its chunk {key} is missing. Copy or save it again."
            )
        return found

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        """Read several parts."""
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        """Tell whether a key is there."""
        return await self.inner.exists(key)

    async def set(self, key: str, value: Any) -> None:
        """Refuse to write."""
        self._check_writable()

    async def set_partial_values(self, key_start_values: Iterable[Any]) -> None:
        """Refuse to write parts. Early releases of zarr 3.1 require this of every store."""
        self._check_writable()

    async def delete(self, key: str) -> None:
        """Refuse to delete."""
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        """List all keys."""
        return self.inner.list()

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        """List the keys below a folder."""
        return self.inner.list_prefix(prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """List the entries of a folder."""
        return self.inner.list_dir(prefix)
