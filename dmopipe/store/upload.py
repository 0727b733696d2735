"""Streaming a large file to an object store."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from dmopipe.store.remote import locate, persist

PART_BYTES = 64 << 20  # S3 takes 10,000 parts, so a file may reach 670 GB


@contextmanager
def uploading(url: str) -> Iterator[BinaryIO]:
    """A stream whose object appears only if the block ends without error."""
    fs, path = locate(url, for_stream=True)
    stream = persist(lambda: fs.open(path, "wb", block_size=PART_BYTES, autocommit=False))
    try:
        yield stream
        stream.close()
        stream.commit()
    except BaseException:
        with suppress(Exception):
            stream.discard()
        stream.closed = True  # or the garbage collector would flush it
        raise
