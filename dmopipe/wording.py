"""How sizes, times, counts and flags are written for people."""

import math


def size_text(size: float, up: bool = False) -> str:
    """Bytes to three figures, as `--memory` takes them. `up` never rounds down."""
    power = min(max(int(math.log10(max(size, 1))) // 3, 1), 4)
    value = size / 1000**power
    scale = 100 if value < 10 else 10 if value < 100 else 1
    return f"{(math.ceil(value * scale) if up else round(value * scale)) / scale:g}{' kMGT'[power]}B"


def duration_text(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.2f} s" if seconds < 1 else f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def flag(key: str) -> str:
    """A keyword as the command line spells it."""
    return "--" + key.replace("_", "-")
