"""Calls to object stores through fsspec, tried again with back-off."""

import os
import random
import re
import time
from collections.abc import Callable
from functools import cache
from http.client import responses
from typing import Any, TypeVar

from dmopipe.errors import DmopipeError
from dmopipe.storage.urls import display, scrub

T = TypeVar("T")

ATTEMPTS = 8
FIRST_PAUSE = 0.1  # seconds; it doubles, so eight attempts span about 13 s
RETRY_SECONDS = 20.0  # slow failures get fewer attempts, so that a task's three tries take about a minute
SILENT_SECONDS = 20.0  # a server that sends nothing for this long has failed
QUIET_SECONDS = 2.0  # a shorter hiccup is not worth a word

on_retry: list[Callable[[str], None]] = []  # told when requests keep failing
_announced = -float("inf")

_BUCKETS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs"} | dict.fromkeys(
    ("az", "abfs", "abfss"), "azure"
)
_EXTRAS = _BUCKETS | {"http": "http", "https": "http"}
_FINAL = (FileNotFoundError, FileExistsError, PermissionError, IsADirectoryError, NotADirectoryError)
_HOPELESS = (DmopipeError, MemoryError, NotImplementedError, TypeError, ValueError)


def is_bucket(url: str) -> bool:
    return url.partition("://")[0] in _BUCKETS


def locate(url: str) -> tuple[Any, str]:
    """The fsspec file system of a URL, and the path in it."""
    import fsspec

    scheme = url.partition(":")[0]
    if is_bucket(url) and display(url) != url.partition("?")[0]:
        raise DmopipeError(f"{display(url)} has keys in its URL; put them in the environment instead")
    try:
        if scheme in ("http", "https"):
            return fsspec.url_to_fs(url, client_kwargs=_web_options())
        if not is_bucket(url):
            return fsspec.url_to_fs(url)
        fs = _bucket_client("/".join(url.split("/")[:3]), os.getpid())
        return fs, fs._strip_protocol(url)
    except ImportError as error:
        remedy = f"pip install 'dmopipe[{_EXTRAS[scheme]}]'" if scheme in _EXTRAS else describe(error)
        raise DmopipeError(f"{display(url)} needs another package: {remedy}") from None
    except Exception as error:
        raise DmopipeError(f"cannot open {display(url)}: {describe(error)}; check the URL") from None


def url_beside(url: str, path: str) -> str:
    """The URL of a path that the file system of `url` listed. Azure's paths leave out the account."""
    scheme, _, host = url.split("/")[:3]
    if is_bucket(url) and "@" in host:
        container, _, key = path.partition("/")
        return f"{scheme}//{container}@{host.partition('@')[2]}/{key}"
    return locate(url)[0].unstrip_protocol(path)


def persist(call: Callable[[], T]) -> T:
    """The result of a call that is safe to repeat. Transient failures are retried, and said if they last."""
    start, attempt = time.monotonic(), 0
    while True:
        attempt += 1
        try:
            return call()
        except Exception as raised:
            error, waited = _unmasked(raised), time.monotonic() - start
            if not _may_pass(error) or attempt >= ATTEMPTS or (attempt > 1 and waited > RETRY_SECONDS):
                raise error from error.__cause__
            if waited > QUIET_SECONDS:
                _announce(error)
        time.sleep(FIRST_PAUSE * 2 ** (attempt - 1) * random.uniform(0.5, 1.5))


def describe(error: BaseException) -> str:
    """One line about another library's error, free of credentials."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    if _is_from_aiohttp(error) and hasattr(error, "status"):
        text = ""  # it only repeats the status and the URL
    text = re.split(r"\sRequestId:", str(text))[0]  # Azure goes on with the whole answer
    if status := status_of(error):
        answer = f"the server answered HTTP {status} {responses.get(status, '')}".strip()
        text = f"{answer} ({text})" if text else answer
    return scrub(" ".join(text.split()))[:300]


def status_of(error: BaseException | None) -> int | None:
    """The HTTP status behind an error. Each client keeps it in another place."""
    if error is None:
        return None
    if type(error) is OSError and str(error).startswith("Forbidden"):  # gcsfs
        return 403
    found = [getattr(error, name, None) for name in ("status", "status_code", "code") if name in vars(error)]
    if isinstance(response := getattr(error, "response", None), dict):
        found.append(response.get("ResponseMetadata", {}).get("HTTPStatusCode"))
    return next((code for code in found if isinstance(code, int) and code >= 400), status_of(error.__cause__))


def is_denied(error: BaseException) -> bool:
    kinds = " ".join(kind.__name__ for kind in type(error).__mro__)
    return bool(re.search("PermissionError|Credential|Authentication", kinds)) or status_of(error) in (
        401,
        403,
    )


def _is_from_aiohttp(error: BaseException) -> bool:
    return type(error).__module__.startswith("aiohttp")


def _unmasked(error: Exception) -> Exception:
    """fsspec's HTTP client reports every failure to get a file's size as a missing file."""
    cause = error.__cause__
    if isinstance(error, FileNotFoundError) and isinstance(cause, Exception):
        is_failure = _is_from_aiohttp(cause) or isinstance(cause, TimeoutError)
        if is_failure and status_of(cause) not in (404, 410):
            return cause
    return error


def _may_pass(error: Exception) -> bool:
    refused = type(error).__name__ == "ParamValidationError" or (
        status_of(error) in (400, 405) and "timeout" not in str(error).lower()  # S3 calls a stall a 400
    )
    return not (isinstance(error, _FINAL + _HOPELESS) or is_denied(error) or refused)


def _announce(error: Exception) -> None:
    """Many requests fail together, so one speaks for all."""
    global _announced
    if time.monotonic() - _announced > RETRY_SECONDS:
        _announced = time.monotonic()
        for listener in on_retry:
            listener(f"retrying a request: {describe(error)}")


def _web_options() -> dict[str, Any]:
    import fsspec
    from aiohttp import ClientTimeout

    users = (fsspec.config.conf.get("http", {}) | fsspec.config.conf.get("https", {})).get(
        "client_kwargs", {}
    )
    return {"timeout": ClientTimeout(sock_connect=SILENT_SECONDS, sock_read=SILENT_SECONDS)} | users


@cache
def _bucket_client(bucket: str, process: int) -> Any:
    """One client for all the threads of a process. It caches no listings, since other processes write."""
    import fsspec

    options: dict[str, Any] = {"use_listings_cache": False, "skip_instance_cache": True}
    cloud = _BUCKETS[bucket.partition(":")[0]]
    if cloud == "gcs":
        from dmopipe.storage.gcs import Gcs

        return Gcs(**options)
    if cloud == "azure":
        from dmopipe.storage.azure import Azure

        return Azure(**Azure._get_kwargs_from_urls(bucket), **options)
    from dmopipe.storage.s3 import S3

    # S3's own retries would multiply with those of `persist`, and a wrong address would take minutes to fail.
    retries = {"total_max_attempts": 1, "mode": "standard"}
    users = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    config = {"retries": retries, "max_pool_connections": 64} | users
    # With any more concurrency, s3fs asks for an object's size before each read.
    return S3(config_kwargs=config, max_concurrency=1, **options)
