"""One file, local or in an object store. Local files never touch fsspec."""

import errno
import glob
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import Any, BinaryIO, TypeVar

from dmopipe.errors import DmopipeError
from dmopipe.storage.remote import describe, is_denied, locate, persist, status_of
from dmopipe.storage.urls import Place, display, is_local, join

T = TypeVar("T")
R = TypeVar("R")

Buffer = Any  # bytes, bytearray, memoryview or a C-contiguous array

REQUESTS = 8  # in flight at once, for each task
RANGE_BYTES = 8 << 20  # a longer remote read is cut into concurrent requests of this size


class MissingFile(DmopipeError):
    """The file is not there."""


class Refused(DmopipeError):
    """A server does not accept the credentials, or they do not allow this."""


class StorageFailure(DmopipeError):
    """An object store kept failing. Another attempt later may succeed."""


class File(Place):
    """A file at a path or URL. Remote calls are retried, and every failure is a DmopipeError."""

    def exists(self) -> bool:
        if self.is_local:
            return os.path.isfile(self.url)
        try:
            return self._remote("read", lambda fs, path: fs.info(path))["type"] == "file"
        except MissingFile:
            return False
        except Refused:
            # Web servers refuse to show a folder, and a store is known by its root.
            if self.url.startswith("http"):
                with suppress(DmopipeError):
                    return not File(join(self.url, "zarr.json")).read()
            raise

    def size(self) -> int:
        return self.stamp()[0]

    def stamp(self) -> tuple[int, str]:
        """The size, and a version (time of change, or ETag) that differs once the file is rewritten."""
        with explained("read", self.url):
            if self.is_local:
                with open(self.url, "rb", buffering=0) as file:
                    status = os.fstat(file.fileno())
                return status.st_size, str(status.st_mtime_ns)
            info = self._remote("read", lambda fs, path: fs.info(path))
            if info["type"] == "directory":
                raise IsADirectoryError
            if info.get("size") is None:
                raise OSError("the server does not give its size")
        names = ("ETag", "etag", "generation", "mtime", "LastModified", "Last-Modified", "created")
        return info["size"], next((str(info[name]) for name in names if info.get(name)), "")

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        """A range of bytes, cut short where the file ends."""
        if stop is not None and stop <= start:
            return b""
        if self.is_local:
            with explained("read", self.url), open(self.url, "rb") as file:
                if start:
                    file.seek(start)
                return file.read(-1 if stop is None else stop - start)
        if not start and stop is None:
            return self._remote("read", lambda fs, path: fs.cat_file(path))
        return self._remote("read", lambda fs, path: _read_range(fs, path, start, stop))

    def read_into(self, buffer: Buffer, start: int = 0) -> int:
        """Fill a buffer from byte `start` on. Returns the count, which is short only where the file ends."""
        view = as_bytes(buffer)
        if not self.is_local:

            def fetch(first: int) -> int:
                data = self.read(start + first, start + min(first + RANGE_BYTES, len(view)))
                view[first : first + len(data)] = data
                return len(data)

            return sum(concurrently(fetch, range(0, len(view), RANGE_BYTES), ahead=4))
        with explained("read", self.url), open(self.url, "rb", buffering=0) as file:
            file.seek(start)
            filled = 0
            while filled < len(view) and (count := file.readinto(view[filled:])):
                filled += count
            return filled

    def write(self, *parts: Buffer) -> None:
        """Replace the file with these parts in a row. Readers see the old file or the new, never a part."""
        if self.is_local:
            with self.writing() as file:
                file.writelines(map(as_bytes, parts))
        else:
            data = b"".join(map(as_bytes, parts))
            self._remote("write", lambda fs, path: fs.pipe_file(path, data))

    def create(self, *parts: Buffer) -> bool:
        """Write the file only if there is none. Returns whether this call made it."""
        data = b"".join(map(as_bytes, parts))
        if not self.is_local:
            return self._remote("write", lambda fs, path: _create(fs, path, data))
        with explained("write", self.url), self._draft() as draft:
            with open(draft, "wb") as file:
                file.write(data)
            try:
                os.link(draft, self.url)
            except OSError:  # the file is there, or this file system has no links
                if os.path.exists(self.url):
                    return False
                os.replace(draft, self.url)
        return True

    @contextmanager
    def writing(self) -> Iterator[BinaryIO]:
        """A stream for a large file, which appears under its name only if the block ends without error."""
        if self.is_local:
            with explained("write", self.url, OSError), self._draft() as draft:
                if os.path.isdir(self.url):
                    raise IsADirectoryError
                with open(draft, "wb") as file:
                    yield file
                os.replace(draft, self.url)
            return
        from dmopipe.storage.upload import uploading

        with explained("write", self.url, OSError), uploading(self.url) as stream:
            yield stream

    def remove(self) -> None:
        with suppress(MissingFile), explained("remove", self.url):
            if self.is_local:
                os.unlink(self.url)
            else:
                self._remote("remove", lambda fs, path: fs.rm_file(path))

    def remove_drafts(self) -> None:
        """A writer that was killed leaves its hidden draft, which may be most of a disk."""
        if self.is_local:
            for draft in glob.glob(glob.escape(self._draft_prefix) + "[0-9a-f]" * 12 + ".partial"):
                File(draft).remove()

    def _remote(self, verb: str, call: Callable[[Any, str], T]) -> T:
        with explained(verb, self.url):
            return persist(lambda: call(*locate(self.url)))

    @property
    def _draft_prefix(self) -> str:
        folder, name = os.path.split(self.url)
        return os.path.join(folder, f".{name[:100]}.")

    @contextmanager
    def _draft(self) -> Iterator[str]:
        with suppress(FileExistsError):  # a file in the folder's place: opening the draft says so
            os.makedirs(os.path.dirname(self.url), exist_ok=True)
        draft = f"{self._draft_prefix}{os.urandom(6).hex()}.partial"
        try:
            yield draft
        finally:
            with suppress(OSError):
                os.unlink(draft)


def as_bytes(buffer: Buffer) -> memoryview:
    view = memoryview(buffer)
    return view.cast("B") if view.nbytes else memoryview(bytearray())


def concurrently(call: Callable[[T], R], items: Iterable[T], ahead: int = REQUESTS) -> Iterator[R]:
    """`map`, in order, with up to `ahead` calls running in threads. An `ahead` of 1 uses none."""
    if ahead <= 1:
        yield from map(call, items)
        return
    pool, is_abandoned = ThreadPoolExecutor(ahead, thread_name_prefix="dmopipe-io"), False
    running: deque[Future[R]] = deque()
    try:
        for item in items:
            if len(running) == ahead:
                yield running.popleft().result()
            running.append(pool.submit(copy_context().run, call, item))
        while running:
            yield running.popleft().result()
    except GeneratorExit:
        # The garbage collector may close this on any thread, such as the one that the calls are waiting for.
        is_abandoned = True
        raise
    finally:
        pool.shutdown(wait=not is_abandoned, cancel_futures=True)


@contextmanager
def explained(verb: str, url: str, kind: type[Exception] = Exception) -> Iterator[None]:
    """Turn a failure to read or write into a DmopipeError that names the file and the remedy."""
    try:
        yield
    except (DmopipeError, MemoryError):
        raise
    except kind as error:
        # The cause is dropped, since its text may hold credentials.
        raise _explain(verb, url, error) from None


@contextmanager
def if_readable() -> Iterator[None]:
    """Pass over what is missing or damaged, but not over an object store that is only down for now."""
    try:
        yield
    except DmopipeError as error:
        if isinstance(error, StorageFailure):
            raise


def _explain(verb: str, url: str, error: Exception) -> DmopipeError:
    name = display(url)
    if isinstance(error, FileNotFoundError | NotADirectoryError) and verb != "write":
        return MissingFile(f"{name} does not exist; check the path")
    if isinstance(error, IsADirectoryError):
        return DmopipeError(f"cannot {verb} {name}: it is a folder; name a file")
    if verb != "read" and url.startswith(("http://", "https://")):
        return DmopipeError(f"cannot {verb} {name}: web addresses are only read; name a folder or a bucket")
    start = f"cannot {verb} {name}: {describe(error)}"
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return DmopipeError(f"{start}; make room and run the same command again")
    if is_local(url) or isinstance(error, FileNotFoundError):
        return DmopipeError(f"{start}; check the path and its permissions")
    if is_denied(error):
        keys = "that the link is valid" if url.startswith("http") else "the credentials in the environment"
        return Refused(f"{start}; check {keys}, and the permissions")
    if (status_of(error) or 0) >= 500:
        return StorageFailure(f"{start}; check the address and the server, then run the same command again")
    return StorageFailure(f"{start}; check the address and the network, then run the same command again")


def _read_range(fs: Any, path: str, start: int, stop: int | None) -> bytes:
    try:
        data = fs.cat_file(path, start=start, end=stop)
    except Exception as error:
        is_other = isinstance(error, FileNotFoundError | TimeoutError) or status_of(error) not in (
            None,
            400,
            416,
        )
        if is_other or start < fs.size(path):
            raise
        return b""  # servers refuse a range that starts past the end
    if stop is not None and len(data) > stop - start:
        raise DmopipeError(f"{display(path)}: the server ignores byte ranges; download the file first")
    return data


def _create(fs: Any, path: str, data: bytes) -> bool:
    try:
        fs.pipe_file(path, data, mode="create")
    except OSError:
        # Servers word a refusal in different ways, so look for the file itself.
        if not fs.exists(path):
            raise
        return False
    return True
