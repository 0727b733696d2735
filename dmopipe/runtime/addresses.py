"""The addresses that a user gives for a scheduler and for the dashboard."""

import os
import re

from dmopipe.errors import DmopipeError
from dmopipe.storage.urls import display

LOOPBACK = "127.0.0.1"


def scheduler_keywords(scheduler: object) -> dict[str, str]:
    """What a Client needs to find a scheduler, from its address or the file that it wrote."""
    text = str(scheduler).rstrip("/")
    if text.endswith(".json") and os.path.isfile(text):
        return {"scheduler_file": text}
    port = re.fullmatch(r"(?:(?:tcp|tls|wss?|ucxx?)://)?[\w.:\[\]-]+:(\d{1,5})", text)
    if text.startswith("inproc://") or (port and 0 < int(port[1]) < 65536):
        return {"address": text}
    raise DmopipeError(
        f"--scheduler is {display(text)!r:.80}; give tcp://HOST:PORT, or a scheduler's .json file that exists"
    )


def dashboard_address(text: str) -> tuple[str, int]:
    """Host and port. A port alone means loopback, where Dask would take it for every interface."""
    match = re.fullmatch(r"(?:http://)?(?:([\w.-]*):)?(\d{1,5})/?", text.strip())
    if not match or int(match[2]) > 65535:
        raise DmopipeError(f"--dashboard is {text!r}; give PORT, HOST:PORT or off")
    return match[1] or LOOPBACK, int(match[2])
