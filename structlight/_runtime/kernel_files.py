"""Numba's cache files, of which a damaged one only means compiling again."""

import pickle
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile


class CheckedFiles(IndexDataCacheFile):
    """Each file ends with a checksum, which pickle ignores: damaged machine code would crash."""

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next run's time
            super().save(key, data)

    def _dump(self, value: Any) -> bytes:
        data = super()._dump(value)
        return data + _checksum(data)

    def _load_index(self) -> Any:
        try:
            with Path(self._index_path).open("rb") as file:
                pickle.load(file)  # Numba's version, which comes before what is summed
                return super()._load_index() if _is_whole(file.read()) else {}
        except Exception:  # unpickling may raise anything
            return {}

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        return super()._load_data(name) if _is_whole(data) else None


def _is_whole(data: bytes) -> bool:
    return data[-4:] == _checksum(data[:-4])


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data, 1).to_bytes(4)
