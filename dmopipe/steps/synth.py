"""Write an analytic survey as SEG-Y."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from numbers import Real
from types import SimpleNamespace
from typing import Unpack

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.writer import Columns, write_segy
from dmopipe.geometry.sampling import Sampling
from dmopipe.settings.keywords.synthetic import Synth
from dmopipe.settings.public import public
from dmopipe.storage.files import File
from dmopipe.synthetic import (
    Diffractor,
    Event,
    FieldNoise,
    Land,
    Layout,
    Line,
    Medium,
    NearSurface,
    Plane,
    Synthetic,
)
from dmopipe.synthetic.layouts import Order

_BATCH_SAMPLES = 2**20
_MOST_BINS_OF_OFFSET = 1000
_MOST_SAMPLES = 65_535
_FIELD_SURFACE = NearSurface(hills=40.0, weathering=0.004, coupling=0.25, reversed=0.02)


@public
def synth(path: str | os.PathLike[str], **settings: Unpack[Synth]) -> int:
    """Write an orthogonal land survey with exact traveltimes, or with `inlines=1` a 2-D line, as SEG-Y.

    Velocity is `velocity + gradient * depth`. A `plane` is (zero-offset time, dip, down-dip azimuth), and a
    `diffractor` is (apex time, east, north); values after the time may be left out. With neither, there is a
    flat plane and two that dip in opposite ways. Hills lie about an elevation of 250 m.

    Parameters
    ----------
    path : path or URL
        The file to write.

    Returns
    -------
    int
        The number of traces.

    Examples
    --------
    >>> dmopipe.synth("line.sgy", inlines=1, crosslines=6, max_offset=100, plane=[(0.2, 30)])
    12
    """
    given = SimpleNamespace(**settings)
    duration, interval, azimuth = given.duration, given.interval, given.azimuth
    _check("--interval", interval, duration / (_MOST_SAMPLES - 1), min(duration, 0.032), " (seconds)")
    _check("--frequency", given.frequency, 1, 0.25 / interval, ", so that the wavelet is not aliased")
    plane = given.plane
    if not plane and not given.diffractor:
        plane = [(0.35 * duration,), (0.6 * duration, 30, azimuth), (0.8 * duration, 45, azimuth % 360 - 180)]
    synthetic = Synthetic(
        _layout(given),
        Medium(given.velocity, given.gradient, given.eta),
        (*(_plane(values, azimuth) for values in plane), *map(_diffractor, given.diffractor)),
        Sampling(0.0, interval, round(duration / interval) + 1),
        given.frequency,
        given.noise,
        centre=given.centre or Synthetic.centre,
        azimuth=azimuth,
        seed=given.seed,
        surface=_surface(given),
        spreading=given.field,
        field=FieldNoise() if given.field else None,
    )
    if str(File(path)).lower().endswith(".su"):
        raise DmopipeError(f"{File(path)}: `synth` writes SEG-Y; name it .sgy, and read it with segyread")
    if not given.overwrite and File(path).exists():
        raise DmopipeError(f"{File(path)} exists; choose another name, or replace it with --overwrite")
    return write_synthetic(synthetic, path, given.order)


def write_synthetic(synthetic: Synthetic, path: str | os.PathLike[str], order: Order = "shot") -> int:
    """Stream a survey to a SEG-Y file, and return its number of traces."""
    grid, written = synthetic.grid, 0

    def batches() -> Iterator[tuple[Columns, np.ndarray]]:
        nonlocal written
        for pairs in synthetic.pairs(_BATCH_SAMPLES // synthetic.sampling.count + 1, order):
            traces = synthetic.record(pairs["source"], pairs["receiver"])
            centres = grid.to_map(np.stack([pairs["row"], pairs["column"]], axis=1) - 1)
            columns: dict[str, np.ndarray | float] = {
                "record": pairs["shot"],
                "channel": pairs["channel"],
                "cdp": (pairs["row"] - 1) * grid.shape[1] + pairs["column"],
                "inline": pairs["row"],
                "crossline": pairs["column"],
                "offset": traces.offset,
            }
            for name, xy in (("source", traces.source), ("receiver", traces.receiver), ("cdp", centres)):
                columns[f"{name}_x"], columns[f"{name}_y"] = xy.T
            if surface := synthetic.surface:
                columns |= {
                    "receiver_elevation": 100 * surface.elevation(traces.receiver),
                    "source_elevation": 100 * surface.elevation(traces.source),
                    "source_depth": 100 * surface.shot_depth,
                    "elevation_scalar": -100,  # those three are in centimetres
                    "source_uphole": 1000 * surface.uphole_time(traces.source, synthetic.medium),
                }
            written += len(traces)
            yield columns, traces.amplitude

    write_segy(os.fspath(path), batches(), synthetic.sampling, text=_description(synthetic))
    return written


def _description(synthetic: Synthetic) -> list[str]:
    medium, grid = synthetic.medium, synthetic.grid
    return [
        "Analytic survey made by dmopipe synth. Metres, seconds and degrees.",
        f"Velocity {medium.velocity:g} + {medium.gradient:g} z. Ricker wavelet, {synthetic.frequency:g} Hz.",
        *([f"Transversely isotropic, with eta {medium.eta:g} and delta 0."] if medium.eta else []),
        f"{grid.shape[0]} by {grid.shape[1]} bins of {grid.bin[0]:g}, inlines toward {grid.azimuth:g}.",
        "Centre at {:.0f}, {:.0f}.".format(*synthetic.centre),
        *_field_description(synthetic),
        "Plane: time, dip, azimuth, amplitude. Diffractor: time, x, y, amplitude.",
        *(
            f"{type(event).__name__} {', '.join(f'{value:g}' for value in astuple(event))}"
            for event in synthetic.events
        ),
    ]


def _field_description(synthetic: Synthetic) -> list[str]:
    lines = []
    if surface := synthetic.surface:
        lines.append(f"Times of events are from a datum at elevation {surface.datum:g}.")
        lines.append(
            f"Hills {surface.hills:g}, weathering {surface.weathering:g}, shot depth {surface.shot_depth:g}."
        )
    if noise := synthetic.field:
        lines.append(f"Raw: first breaks, ground roll, {noise.hum_frequency:g} Hz hum, spikes, noisy traces.")
    return lines


def _layout(given: SimpleNamespace) -> Layout:
    bin, max_offset, is_line = given.bin, given.max_offset, given.inlines == 1
    _check("--crosslines", given.crosslines, 1, 1_000_000 if is_line else 10_000, whole=True)
    _check("--max-offset", max_offset, 2 * bin, _MOST_BINS_OF_OFFSET * bin, f" for bins of {bin:g}")
    if is_line:
        stations = np.arange(1, int(max_offset / (2 * bin) + 1e-9) + 1)
        return Line(given.crosslines, bin, tuple((2.0 * bin * stations).tolist()))
    widest = max(int(max_offset / bin / 3), 1)
    _check("--line-spacing", given.line_spacing, 1, widest, " (stations)", whole=True)
    _check("--scatter", given.scatter, 0, 10 * bin)
    shape = given.inlines, given.crosslines
    return Land(shape, bin, max_offset, given.line_spacing, given.scatter, given.seed)


def _surface(given: SimpleNamespace) -> NearSurface | None:
    usual = _FIELD_SURFACE if given.field else NearSurface()
    hills = usual.hills if given.hills is None else given.hills
    weathering = usual.weathering if given.weathering is None else given.weathering
    # Velocity falls upward at its gradient, and must stay well above zero on the hilltops.
    highest = min(2000, given.velocity / (2 * given.gradient)) if given.gradient else 2000
    _check("--hills", hills, 0, highest, " (metres)")
    surface = replace(usual, hills=hills, weathering=weathering, shot_depth=round(given.shot_depth, 2))
    return None if surface == NearSurface() else replace(surface, seed=given.seed)


def _plane(values: Sequence[float], azimuth: float) -> Event:
    time, dip, toward = _completed("--plane", values, 0.0, azimuth)
    _check("the dip of --plane", dip, 0, 90, ", and turn it with its azimuth")
    _check("the azimuth of --plane", toward, -360, 360)
    return Plane(time, dip, toward)


def _diffractor(values: Sequence[float]) -> Event:
    time, x, y = _completed("--diffractor", values, 0.0, 0.0)
    _check("the distance of --diffractor from the centre", float(np.hypot(x, y)), 0, 1e6)
    return Diffractor(time, x, y)


def _completed(flag: str, values: Sequence[float], *defaults: float) -> tuple[float, ...]:
    """An event's time and its two other values."""
    _check(f"the time of {flag}", values[0], 0.001, 100, " (seconds)")
    return (*values, *defaults[len(values) - 1 :])


def _check(flag: str, value: float, least: float, most: float, why: str = "", *, whole: bool = False) -> None:
    if not (isinstance(value, Real) and least <= value <= most) or (
        whole and not hasattr(value, "__index__")
    ):
        kind = "whole number" if whole else "number"
        raise DmopipeError(f"{flag} is {value!r}; give a {kind} from {least:.10g} to {most:.10g}{why}")
