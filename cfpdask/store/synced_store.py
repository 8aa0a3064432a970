"""zarr's store on a disk, but with every chunk synced: its own may be torn by a power cut."""

import asyncio
from typing import Any

from zarr.storage import LocalStore

from .syncing import sync_folder, write_files


class SyncedStore(LocalStore):
    async def set(self, key: str, value: Any) -> None:
        self._check_writable()
        await asyncio.to_thread(write_files, {self.root / key: value.as_buffer_like()})

    async def delete(self, key: str) -> None:
        """zarr deletes a chunk that holds nothing but the fill value."""
        if (self.root / key).exists():
            await super().delete(key)
            await asyncio.to_thread(sync_folder, (self.root / key).parent)
