"""Paths and URLs: making them absolute, comparing them, and showing them without credentials."""

import os
import re
from pathlib import Path

from dmopipe.errors import DmopipeError

Location = str | os.PathLike[str]

_SCHEME = re.compile(r"([a-z][a-z0-9]+::)*[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_ENTRY = re.compile(r"(.*\.ya?ml)(?:::?([^/]*))?", re.IGNORECASE | re.DOTALL)
# In Azure's URLs the part before the @ is a container, not a user.
_USER = re.compile(r"(?<!\baz)(?<!abfs)(?<!abfss)://(?:[^/\s:@]+:(?!\d+/)[^\s@]*|[^/\s]*)@")
_QUERY = re.compile(r"(://[^\s?'\"]*)\?[^\s'\"]*")
_SECRET_NAME = re.compile(r"(AWS|AZURE|FSSPEC|GOOGLE|GCS)_\w*(KEY|SECRET|TOKEN|PASSWORD|CONNECTION_STRING)")


class Place:
    """An absolute path or URL, which prints without its credentials."""

    def __init__(self, location: Location) -> None:
        self.url = absolute(location)
        self.is_local = is_local(self.url)

    def __str__(self) -> str:
        return display(self.url)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"


def is_local(url: str) -> bool:
    """Whether a result of `absolute` is a path on this machine."""
    return not _SCHEME.match(url)


def absolute(location: Location, base: str | None = None) -> str:
    """A URL, or a path that means the same to a worker started in another folder.

    A relative path starts from the folder `base`, which may be a URL, or else from the working folder.
    """
    if hasattr(location, "coords"):
        raise DmopipeError(
            f"a {type(location).__name__} was given where a path or a URL is needed; "
            "name a store, as ingest(files, store) and dmo(survey, out) write"
        )
    if not isinstance(location, str | os.PathLike) or not (text := os.fspath(location)) or "\0" in text:
        raise DmopipeError(f"{location!r:.60} is not a path or a URL")
    text = os.path.expanduser(text.removeprefix("file://").removeprefix("local://"))
    if not is_local(text):
        scheme, _, rest = text.partition("://")
        return f"{scheme.lower()}://{rest.rstrip('/')}"
    if base is None or is_local(base) or os.path.isabs(text):
        return os.path.abspath(os.path.join(base or "", text))
    for step in text.split("/"):
        base = parent(base) if step == ".." else base if step in ("", ".") else join(base, step)
    return base


def join(url: str, key: str) -> str:
    if is_local(url):
        return os.path.join(url, key)
    address, mark, query = url.partition("?")
    return f"{address}/{key}{mark}{query}"


def parent(url: str) -> str:
    if is_local(url):
        return os.path.dirname(url)
    address, mark, query = url.partition("?")
    return address.rpartition("/")[0] + mark + query


def split_entry(url: str) -> tuple[str, str | None]:
    """The file and the name in "catalog.yaml::name". The name is None unless the file is YAML."""
    match = _ENTRY.fullmatch(url)
    return (match[1], match[2] or "") if match else (url, None)


def holds(outer: Location, inner: Location) -> bool:
    """Whether `inner` is `outer` or lies inside it, by whatever links or spelling."""
    first, second = absolute(outer), absolute(inner)
    if is_local(first) != is_local(second):
        return False
    if not is_local(first):
        return _plain(second).startswith(_plain(first))
    outers = {file_key(first), file_key(os.path.realpath(first))}
    paths = Path(second), Path(os.path.realpath(second))
    return any(file_key(str(above)) in outers for path in paths for above in (path, *path.parents))


def file_key(url: str) -> object:
    """A value that all links to an existing file, and all spellings of its absolute URL, share."""
    if not is_local(url):
        return _plain(url)
    try:
        status = os.stat(url)
    except OSError:
        return url
    return status.st_dev, status.st_ino


def display(location: Location) -> str:
    """The location as messages and stores may show it: no user, password or signed query."""
    text = os.fspath(location)
    return text if is_local(text) else _QUERY.sub(r"\1", _USER.sub("://", text))


def scrub(text: str) -> str:
    """Another library's message, with the credentials in its URLs and those of the environment removed."""
    text = _QUERY.sub(r"\1", _USER.sub("://", text))
    for name, value in os.environ.items():
        if len(value) >= 6 and _SECRET_NAME.match(name):
            text = text.replace(value, "***")
    return text


def _plain(url: str) -> str:
    scheme, _, path = display(url).rpartition("://")
    scheme = scheme.rpartition("::")[2].lower()
    scheme = {"s3a": "s3", "gcs": "gs", "abfs": "az", "abfss": "az"}.get(scheme, scheme)
    return f"{scheme}://{os.path.normpath('/' + path.lstrip('/'))}/"
