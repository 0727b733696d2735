"""The Google Cloud Storage client, with `persist` as its only retries."""

from inspect import unwrap
from typing import Any

from aiohttp import ClientTimeout
from fsspec.asyn import sync
from gcsfs.core import GCSFileSystem  # the default one also asks a gRPC service, with retries of its own

from dmopipe.storage.remote import SILENT_SECONDS, persist, status_of

_request_once = unwrap(GCSFileSystem._request)


class Gcs(GCSFileSystem):
    def __init__(self, **options: Any) -> None:
        patience = ClientTimeout(total=900, sock_connect=SILENT_SECONDS, sock_read=SILENT_SECONDS)
        super().__init__(**{"requests_timeout": patience} | options)

    async def _request(self, *arguments: Any, **options: Any) -> Any:
        if options.get("uploadType") == "resumable":  # a stream's first request does not pass through `call`
            return await super()._request(*arguments, **options)
        try:
            return await _request_once(self, *arguments, **options)
        except Exception as error:
            if status_of(error) != 401:
                raise
        return await _request_once(self, *arguments, **options)  # the token may just have run out

    def call(self, *arguments: Any, **options: Any) -> Any:
        """gcsfs streams call this. A write to a stream cannot be retried, but each of its requests can."""
        return persist(lambda: sync(self.loop, self._call, *arguments, **options))
