"""Files that were once copied as text, which put a carriage return before every line feed.

That shifts the traces and scrambles their samples, so it must never pass for a file that is only cut off.
"""

from functools import lru_cache

from dmopipe.storage.files import Buffer, File, as_bytes

MAX_BYTES = 100_000_000  # the repair is held in memory
_PROBE_BYTES = 1 << 20


def was_copied_as_text(file: File) -> bool:
    """Among binary values, a line feed follows a carriage return only once in 256 times."""
    head = file.read(0, _PROBE_BYTES)
    return b"\0" in head and 0 < head.count(b"\n") == head.count(b"\r\n")


class RepairedFile(File):
    """Reads the file as it was before. Its stamp is still that of the bytes on disk."""

    def __init__(self, file: File) -> None:
        super().__init__(file.url)
        self.version = file.stamp()

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        return _repaired(self.url, self.version)[start:stop]

    def read_into(self, buffer: Buffer, start: int = 0) -> int:
        view = as_bytes(buffer)
        data = self.read(start, start + len(view))
        view[: len(data)] = data
        return len(data)


@lru_cache(maxsize=1)
def _repaired(url: str, version: tuple[int, str]) -> bytes:
    return File(url).read().replace(b"\r\n", b"\n")
