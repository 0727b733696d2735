"""Calls to object stores through fsspec, tried again with back-off."""

import random
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from dmopipe.errors import DmopipeError
from dmopipe.store.urls import display, scrub

T = TypeVar("T")

ATTEMPTS = 8
FIRST_PAUSE = 0.1  # seconds; it doubles, so eight attempts span about 13 s

_EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs", "az": "azure", "abfs": "azure"}
_EXTRAS |= {"http": "http", "https": "http"}
_FINAL = (FileNotFoundError, FileExistsError, PermissionError, IsADirectoryError, NotADirectoryError)
_HOPELESS = (DmopipeError, MemoryError, NotImplementedError, TypeError, ValueError)


@lru_cache(maxsize=256)
def locate(url: str, *, for_stream: bool = False) -> tuple[Any, str]:
    """The fsspec file system of a URL, and the path in it.

    `persist` cannot repeat one write of a stream, so there the S3 client keeps its own retries.
    Elsewhere they would multiply with ours, and a wrong address would take minutes to fail.
    """
    import fsspec

    scheme = url.partition(":")[0].lower()
    try:
        fs, path = fsspec.url_to_fs(url, **_options(scheme, ATTEMPTS if for_stream else 1))
    except ImportError as error:
        remedy = f"pip install 'dmopipe[{_EXTRAS[scheme]}]'" if scheme in _EXTRAS else str(error)
        raise DmopipeError(f"{display(url)}: {scheme}:// needs another package: {remedy}") from None
    except Exception as error:
        raise DmopipeError(f"cannot open {display(url)}: {describe(error)}; check the URL") from None
    if scheme in ("s3", "s3a") and not for_stream:
        fs.retries = 1
    return fs, path


def persist(call: Callable[[], T]) -> T:
    """The result of a call that is safe to repeat. Failures that may pass are waited out."""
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
    refused = type(error).__name__ == "ParamValidationError"
    return not (isinstance(error, _FINAL + _HOPELESS) or is_denied(error) or refused)


def _options(scheme: str, attempts: int) -> dict[str, Any]:
    """Listings are never cached, since other processes write."""
    from fsspec.config import conf

    if scheme not in ("s3", "s3a"):
        return {"use_listings_cache": False} if scheme in ("gs", "gcs", "az", "abfs") else {}
    user = conf.get("s3", {})
    client = {"retries": {"total_max_attempts": attempts, "mode": "standard"}, "max_pool_connections": 64}
    return {
        "use_listings_cache": False,
        "max_concurrency": 1,  # or it asks for the size before every read
        "config_kwargs": client | user.get("config_kwargs", {}),
    }
