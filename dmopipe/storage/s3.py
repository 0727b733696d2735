"""The S3 client, with `persist` as its only retries and a deadline on what it sends."""

import asyncio
from typing import Any

from fsspec.asyn import sync
from s3fs import S3FileSystem

from dmopipe.storage.remote import persist

SEND_SECONDS = 60.0  # for any body, on top of the time that it takes at the slowest rate
_SLOWEST_RATE = 100_000  # bytes a second


class S3(S3FileSystem):
    retries = 1

    async def _call_s3(self, method: str, *defaults: Any, **arguments: Any) -> Any:
        """The HTTP client's timeout starts only after the upload, so a stalled server would hang it."""
        request = super()._call_s3(method, *defaults, **arguments)
        if "Body" not in arguments:
            return await request
        try:
            return await asyncio.wait_for(request, SEND_SECONDS + len(arguments["Body"]) / _SLOWEST_RATE)
        except TimeoutError:
            raise ConnectionError("the server stopped answering") from None

    def call_s3(self, method: str, *defaults: Any, **arguments: Any) -> Any:
        """s3fs streams call this. A write to a stream cannot be retried, but each of its requests can."""
        return persist(lambda: sync(self.loop, self._call_s3, method, *defaults, **arguments))
