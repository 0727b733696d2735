"""What `scan` and `ingest` tell the user about traces that are unusable or unusual."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dmopipe.formats.sps.relations import SpsFiles
from dmopipe.geometry.records import Status


def doubt_units(attrs: Mapping[str, Any], understood: str) -> list[str]:
    """A note, if a survey's metres were only assumed and its velocities were understood to be in feet."""
    if not (attrs.get("units_assumed") and "ft/s" in understood):
        return []
    return [
        "Units: the survey states no unit and was taken as metres, but the velocities are in ft/s. "
        "If it is in feet, ingest it again with --units ft"
    ]


def count_reasons(left_out: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())


def advise(values: dict[str, np.ndarray], suggested: list[str], sps: SpsFiles | None) -> str:
    """What to do if traces with these header values turn out to have no positions."""
    if sps:
        record, channel = values["record"][0], values["channel"][0]
        return (
            f"The first trace is record {record:.0f}, channel {channel:.0f}, and no trace matches {sps}. "
            "If those numbers are at other bytes, give --headers record=BYTE,channel=BYTE."
        )
    if suggested:
        return f"They may be at other bytes: ingest with --headers {suggested[0]}"
    if np.ptp(values["offset"]) and values["cdp"].any():
        return "The headers hold cdp and offset: for a 2-D line, ingest with --cdp-spacing DISTANCE."
    return (
        "DMO needs traces before stack. Ingest with --headers if positions are at other bytes, or with --sps."
    )


def why_unusable(left_out: dict[str, int], advice: str) -> str:
    """The end of a sentence that begins "The survey has", for one without a live trace."""
    if left_out.keys() & {Status.NO_POSITION.reason, Status.NOT_IN_SPS.reason}:
        return f"no source and receiver positions. {advice}"
    remedy = "If the trace identification codes are wrong, ingest with --headers trace_id=none."
    by_code = left_out.keys() & {Status.DEAD.reason, Status.AUXILIARY.reason}
    return f"no live trace ({count_reasons(left_out)}). {remedy if by_code else 'Check the input.'}"


def mixed_starts(start_range: list[float], usual: float) -> list[str]:
    """A note, if traces differ in their recording delay."""
    earliest, latest = start_range
    if earliest == latest:
        return []
    return [
        f"Traces start at times from {earliest:g} to {latest:g} s. Each is imaged at its own times, but the "
        f"cube spans only those of the traces that start at {usual:g} s. If the delays are wrong, give "
        "--start-time."
    ]
