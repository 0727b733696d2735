"""Calls to object stores through fsspec, tried again with back-off."""

import os
import random
import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from dmopipe.errors import DmopipeError
from dmopipe.storage.urls import display, scrub

T = TypeVar("T")

ATTEMPTS = 8
FIRST_PAUSE = 0.1  # seconds; it doubles, so eight attempts span about 13 s

_BUCKETS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs", "az": "azure", "abfs": "azure"}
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
        if not is_bucket(url):
            return fsspec.url_to_fs(url)
        return _bucket_client("/".join(url.split("/")[:3]), os.getpid()), fsspec.core.strip_protocol(url)
    except ImportError as error:
        remedy = f"pip install 'dmopipe[{_EXTRAS[scheme]}]'" if scheme in _EXTRAS else describe(error)
        raise DmopipeError(f"{display(url)} needs another package: {remedy}") from None
    except Exception as error:
        raise DmopipeError(f"cannot open {display(url)}: {describe(error)}; check the URL") from None


def persist(call: Callable[[], T]) -> T:
    """The result of a call that is safe to repeat. Transient failures are retried."""
    for attempt in range(ATTEMPTS - 1):
        try:
            return call()
        except Exception as error:
            if not _may_pass(error):
                raise
        time.sleep(FIRST_PAUSE * 2**attempt * random.uniform(0.5, 1.5))
    return call()


def describe(error: BaseException) -> str:
    """One line about another library's error, free of credentials."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return scrub(" ".join(str(text).split()))[:300]


def is_denied(error: BaseException) -> bool:
    return (
        isinstance(error, PermissionError)
        or "Credential" in type(error).__name__
        or getattr(error, "status", None) in (401, 403)
    )


def _may_pass(error: Exception) -> bool:
    # fsspec's HTTP client reports every failure to get a file's size as a missing file.
    if isinstance(error, FileNotFoundError) and getattr(error.__cause__, "status", 0) >= 500:
        return True
    refused = type(error).__name__ == "ParamValidationError" or getattr(error, "status", None) in (400, 405)
    return not (isinstance(error, _FINAL + _HOPELESS) or is_denied(error) or refused)


@cache
def _bucket_client(bucket: str, process: int) -> Any:
    """One client for all the threads of a process. It caches no listings, since other processes write."""
    import fsspec

    options: dict[str, Any] = {"use_listings_cache": False, "skip_instance_cache": True}
    if not bucket.startswith("s3"):
        return fsspec.url_to_fs(bucket, **options)[0]
    from dmopipe.storage.s3 import S3

    # S3's own retries would multiply with those of `persist`, and a wrong address would take minutes to fail.
    retries = {"total_max_attempts": 1, "mode": "standard"}
    users = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    config = {"retries": retries, "max_pool_connections": 64} | users
    # With any more concurrency, s3fs asks for an object's size before each read.
    return S3(config_kwargs=config, max_concurrency=1, **options)
