"""Streaming a large file to a URL."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from dmopipe.storage.remote import is_bucket, locate, persist

PART_BYTES = 64 << 20  # S3 takes 10,000 parts, so a file may reach 670 GB


@contextmanager
def uploading(url: str) -> Iterator[BinaryIO]:
    """A stream whose file appears only if the block ends without error."""
    fs, path = locate(url)
    if is_bucket(url):
        stream = persist(lambda: fs.open(path, "wb", block_size=PART_BYTES, autocommit=False))
        try:
            yield stream
            stream.close()
            stream.commit()
        except BaseException:
            with suppress(Exception):
                persist(stream.discard)
            stream.closed = True  # or the garbage collector would flush it
            raise
        return
    # Other file systems show a file as soon as it is opened, but can rename it cheaply.
    draft = f"{path}.{os.urandom(6).hex()}.partial"
    try:
        with fs.open(draft, "wb") as stream:
            yield stream
        fs.mv(draft, path)
    except BaseException:
        with suppress(Exception):
            fs.rm_file(draft)
        raise
