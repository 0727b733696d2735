"""Display gain: what a picture does to amplitudes so that late, weak events can be seen.

The automatic gain is one smooth curve of time for every trace of every panel, so amplitudes still compare
from side to side. It follows the loudest events from each time downward. A quiet zone between events
therefore stays quiet, and so does whatever lies below the last of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import uniform_filter1d

from dmopipe.errors import DmopipeError
from dmopipe.view.plots import style

GainChoice = Literal["auto", "none", "agc"] | float
Panel = tuple[np.ndarray, np.ndarray]  # amplitudes with time on the last axis, and their times

# These were set by eye, on the raw stack of a recorded line and on stacks of synthetics.
_GATE_SECONDS = 0.1  # a few periods of a reflection
_LOUD_PERCENTILE = 75  # of the traces, so that a few noisy ones do not count
_ABOVE_BACKGROUND = 3.0  # how far an event stands above the quietest gate below it
_ROUNDING = 1e-5  # of the loudest gate; anything weaker is empty
_STEEPEST_POWER = 4.0  # of time. Spreading and absorption are gentler; the end of an event is steeper
_BALANCED = 4.0  # a section whose events fade by less is left alone
_RAW_CLIP_PERCENTILE = 98  # data that need a gain are raw, and their loudest samples are noise
_MOST_TRACES = 2000  # of a panel, that are measured

_AGC_SECONDS = 0.5
_LARGEST_POWER = 6


@dataclass(frozen=True)
class DisplayGain:
    """By default, none."""

    text: str = ""  # for the picture
    power: float = 0.0
    curve: tuple[np.ndarray, np.ndarray] | None = None  # times and decibels
    agc: bool = False

    @classmethod
    def of(cls, choice: GainChoice, panels: Sequence[Panel]) -> "DisplayGain":
        """One gain for all these panels."""
        if choice == "agc":
            return cls(f"AGC of {_AGC_SECONDS:g} s", agc=True)
        if choice == "auto":
            if (curve := _levelling_curve(panels)) is None:
                return cls()
            times, decibels = curve
            return cls(f"display gain of {decibels[-1]:.0f} dB by {times[-1]:.1f} s", curve=curve)
        return cls() if choice == "none" or not choice else cls(f"gain of t^{choice:g}", power=choice)

    @property
    def scale_name(self) -> str:
        return f"Amplitude after {self.text}" if self.text else "Amplitude"

    def clip(self, *gained: np.ndarray) -> float:
        return style.shared_clip(
            *gained, percentile=_RAW_CLIP_PERCENTILE if self.curve else style.CLIP_PERCENTILE
        )

    def apply(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """`times` are those of the last axis, or the one time of a slice."""
        if self.agc:
            return _agc(values, times)
        if self.curve:
            return values * 10 ** (np.interp(times, *self.curve) / 20).astype(np.float32)
        if self.power:
            return values * np.power(times, self.power, out=np.zeros(len(times)), where=times > 0)
        return values


def parse_gain(given: str | float) -> GainChoice:
    word = str(given).strip().lower()
    if word in ("auto", "none", "agc"):
        return word  # type: ignore[return-value]
    try:
        if abs(power := float(word)) <= _LARGEST_POWER:
            return power
    except ValueError:
        pass
    raise DmopipeError(
        f"--gain is {given!r:.60}; give auto, none, agc, or a power of time from "
        f"-{_LARGEST_POWER} to {_LARGEST_POWER}"
    )


def _levelling_curve(panels: Sequence[Panel]) -> tuple[np.ndarray, np.ndarray] | None:
    """Times and decibels, down to the last event; None if the panels need no gain."""
    first, last = min(times.min() for _, times in panels), max(times.max() for _, times in panels)
    edges = np.linspace(first, last, max(round((last - first) / _GATE_SECONDS), 1) + 1)
    levels, below = np.max([_loudness(*panel, edges) for panel in panels], axis=0)
    times, below, levels = (values[levels > 0] for values in ((edges[1:] + edges[:-1]) / 2, below, levels))
    if not len(levels):
        return None
    background = np.maximum(np.minimum.accumulate(levels[::-1])[::-1], _ROUNDING * levels.max())
    # The last loud gate may hold only the skirt of an event, which must not be raised to its height.
    if not (end := np.flatnonzero(levels > _ABOVE_BACKGROUND * background).max(initial=0)):
        return None
    below = np.maximum.accumulate(below[::-1])[::-1]
    times, wanted = times[:end], np.log(below[0] / below[:end])
    ramp = _STEEPEST_POWER * np.log(np.maximum(times, _GATE_SECONDS))
    rise = ramp + np.minimum.accumulate(wanted - ramp)
    return (times, rise * 20 / np.log(10)) if rise[-1] > np.log(_BALANCED) else None


def _loudness(values: np.ndarray, times: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Of each gate, and of the loudest gate from there down. Mutes and empty bins do not count."""
    traces = values.reshape(-1, values.shape[-1])
    sizes = np.nan_to_num(np.abs(traces[:: len(traces) // _MOST_TRACES + 1], dtype=float), posinf=0)
    members = np.digitize(times, edges[1:-1])[:, None] == np.arange(len(edges) - 1)
    gates = sizes @ (members / np.maximum(members.sum(axis=0), 1))
    # Trace by trace, so that a dipping event counts as a flat one does.
    below = np.maximum.accumulate(gates[:, ::-1], axis=1)[:, ::-1]
    levels = np.zeros((2, gates.shape[1]))
    for gate in np.flatnonzero(gates.any(axis=0)):
        live = gates[:, gate] > 0
        levels[:, gate] = np.percentile([gates[live, gate], below[live, gate]], _LOUD_PERCENTILE, axis=1)
    return levels


def _agc(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Each sample over the mean size of the live ones around it."""
    length = round(_AGC_SECONDS * (len(times) - 1) / max(np.ptp(times), 1e-9)) | 1
    sizes = np.abs(np.nan_to_num(values), dtype=float)
    mean, live = (uniform_filter1d(part, length, mode="constant") for part in (sizes, 1.0 * (sizes > 0)))
    return values * live / np.maximum(mean, max(_ROUNDING * mean.max(), 1e-300))
