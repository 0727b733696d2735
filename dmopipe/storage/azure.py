"""The Azure client, with `persist` as its only retries, and copies that have ended when they return."""

import os
import time
from typing import Any

from adlfs import AzureBlobFileSystem
from fsspec.asyn import sync
from fsspec.spec import AbstractBufferedFile

from dmopipe.storage.remote import SILENT_SECONDS, persist

COPY_SECONDS = 60.0  # a copy within one account takes a moment as a rule
POLL_SECONDS = 0.2


class Azure(AzureBlobFileSystem):
    def do_connect(self) -> None:
        super().do_connect()
        # adlfs passes no settings on to Azure's own client, which waits a minute between its retries.
        self.service_client._config.retry_policy.total_retries = 0
        self.service_client._config.transport.connection_config.read_timeout = SILENT_SECONDS

    def ask(self, path: str, method: str, *arguments: Any) -> Any:
        """One request about a blob, retried."""
        blob = self.service_client.get_blob_client(*self.split_path(path)[:2])

        async def request() -> Any:
            return await getattr(blob, method)(*arguments)

        return persist(lambda: sync(self.loop, request))

    def cp_file(self, source: str, target: str) -> None:
        """Azure may answer before it has copied, and the copy fails if its source is then removed."""
        super().cp_file(source, target)
        deadline = time.monotonic() + COPY_SECONDS
        while (copy := self.ask(target, "get_blob_properties").copy).status == "pending":
            if time.monotonic() > deadline:
                self.ask(target, "abort_copy", copy.id)
                raise TimeoutError(f"the server's copy took over {COPY_SECONDS:g} s")
            time.sleep(POLL_SECONDS)
        if copy.status in ("failed", "aborted"):
            raise OSError(f"the server's copy {copy.status}: {copy.status_description}")

    async def _find(self, path: str, *arguments: Any, **options: Any) -> Any:
        """For a file, adlfs gives a list of names even when it is asked for details."""
        found = await super()._find(path, *arguments, **options)
        if options.get("detail") and isinstance(found, list):
            return {name: await self._info(name) for name in found}
        return found

    def _open(self, path: str, mode: str = "rb", block_size: int | None = None, **options: Any) -> Any:
        if mode != "wb" or options.get("autocommit", True):
            return super()._open(path, mode, block_size, **options)
        return _Upload(self, path, mode, block_size, autocommit=False)


class _Upload(AbstractBufferedFile):
    """A stream whose requests are each retried. Azure itself drops blocks that are never committed."""

    blocks: tuple[str, ...] = ()

    def _upload_chunk(self, final: bool = False) -> None:
        if data := self.buffer.getvalue():
            self.blocks += (os.urandom(16).hex(),)
            self.fs.ask(self.path, "stage_block", self.blocks[-1], data)

    def commit(self) -> None:
        self.fs.ask(self.path, "commit_block_list", list(self.blocks))
