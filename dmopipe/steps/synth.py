"""Write an analytic survey as SEG-Y."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from numbers import Real

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.writer import Columns, write_segy
from dmopipe.geometry.sampling import Sampling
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


def synth(
    path: str | os.PathLike[str],
    *,
    inlines: int = 40,
    crosslines: int = 40,
    bin: float = 25.0,
    azimuth: float = 90.0,
    max_offset: float = 1200.0,
    line_spacing: int = 4,
    scatter: float = 2.0,
    velocity: float = 2500.0,
    gradient: float = 0.0,
    plane: Sequence[Sequence[float]] = (),
    diffractor: Sequence[Sequence[float]] = (),
    duration: float = 2.0,
    interval: float = 0.004,
    frequency: float = 20.0,
    noise: float = 0.001,
    hills: float | None = None,
    weathering: float | None = None,
    shot_depth: float = 0.0,
    field: bool = False,
    order: str = "shot",
    seed: int = 0,
    overwrite: bool = False,
) -> int:
    """Write an orthogonal land survey with exact traveltimes, or with `inlines=1` a 2-D line, as SEG-Y.

    Lengths are in metres, times in seconds and angles in degrees, azimuths clockwise from north. Stations
    are two bins apart, lines `line_spacing` stations apart, and each land station is off its peg by about
    `scatter`. Velocity is `velocity + gradient * depth`.

    Each `plane` is (zero-offset time at the centre, dip, down-dip azimuth), and each `diffractor` is (apex
    time, distance east of the centre, distance north). Values after the time may be left out. With neither,
    there is a flat plane and two that dip in opposite ways. `order` is "shot" or "cmp".

    `hills` is the height from valley to hilltop, about an elevation of 250, and `weathering` the deviation
    of the stations' delays. Shots are buried `shot_depth` deep, under the weathering. Elevations, depths and
    uphole times go in the headers. `field` makes a raw record: spreading, uneven coupling, reversed
    receivers, first breaks, ground roll, hum, spikes and noisy traces, and unless they are given, 40 m of
    hills and 0.004 s of weathering.

    Returns the number of traces.
    """
    _check("--duration", duration, 0.01, 100)
    _check("--interval", interval, duration / (_MOST_SAMPLES - 1), min(duration, 0.032), " (seconds)")
    _check("--frequency", frequency, 1, 0.25 / interval, ", so that the wavelet is not aliased")
    _check("--velocity", velocity, 50, 20_000, " (m/s)")
    _check("--gradient", gradient, 0, 5, " (1/s)")
    _check("--azimuth", azimuth, -360, 360)
    _check("--noise", noise, 0, 1000)
    _check("--seed", seed, 0, 2**32 - 1, whole=True)
    if order.lower() not in ("shot", "cmp"):
        raise DmopipeError(f"--order is {order!r}; give shot or cmp")
    if not plane and not diffractor:
        plane = [(0.35 * duration,), (0.6 * duration, 30, azimuth), (0.8 * duration, 45, azimuth % 360 - 180)]
    synthetic = Synthetic(
        _layout(inlines, crosslines, bin, max_offset, line_spacing, scatter, seed),
        Medium(velocity, gradient),
        (*(_plane(values, azimuth) for values in plane), *map(_diffractor, diffractor)),
        Sampling(0.0, interval, round(duration / interval) + 1),
        frequency,
        noise,
        azimuth=azimuth,
        seed=seed,
        surface=_surface(hills, weathering, shot_depth, field, velocity, gradient, seed),
        spreading=bool(field),
        field=FieldNoise() if field else None,
    )
    if str(File(path)).lower().endswith(".su"):
        raise DmopipeError(f"{File(path)}: `synth` writes SEG-Y; name it .sgy, and read it with segyread")
    if not overwrite and File(path).exists():
        raise DmopipeError(f"{File(path)} exists; choose another name, or replace it with --overwrite")
    return write_synthetic(synthetic, path, "shot" if order.lower() == "shot" else "cmp")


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


def _layout(
    inlines: int, crosslines: int, bin: float, max_offset: float, line_spacing: int, scatter: float, seed: int
) -> Layout:
    _check("--inlines", inlines, 1, 10_000, whole=True)
    _check("--crosslines", crosslines, 1, 1_000_000 if inlines == 1 else 10_000, whole=True)
    _check("--bin", bin, 0.1, 1000)
    _check("--max-offset", max_offset, 2 * bin, _MOST_BINS_OF_OFFSET * bin, f" for bins of {bin:g}")
    if inlines == 1:
        stations = np.arange(1, int(max_offset / (2 * bin) + 1e-9) + 1)
        return Line(crosslines, bin, tuple((2.0 * bin * stations).tolist()))
    _check("--line-spacing", line_spacing, 1, max(int(max_offset / bin / 3), 1), " (stations)", whole=True)
    _check("--scatter", scatter, 0, 10 * bin)
    return Land((inlines, crosslines), bin, max_offset, line_spacing, scatter, seed)


def _surface(
    hills: float | None,
    weathering: float | None,
    shot_depth: float,
    field: bool,
    velocity: float,
    gradient: float,
    seed: int,
) -> NearSurface | None:
    usual = _FIELD_SURFACE if field else NearSurface()
    hills = usual.hills if hills is None else hills
    weathering = usual.weathering if weathering is None else weathering
    # Velocity falls upward at its gradient, and must stay well above zero on the hilltops.
    _check("--hills", hills, 0, min(2000, velocity / (2 * gradient)) if gradient else 2000, " (metres)")
    _check("--weathering", weathering, 0, 0.1, " (seconds)")
    _check("--shot-depth", shot_depth, 0, 200, " (metres)")
    surface = replace(usual, hills=hills, weathering=weathering, shot_depth=round(shot_depth, 2))
    return None if surface == NearSurface() else replace(surface, seed=seed)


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
    if np.ndim(values) != 1 or not 1 <= len(values) <= 3:
        raise DmopipeError(
            f"{flag} is {values!r}; give each event as one to three numbers, the first its time"
        )
    _check(f"the time of {flag}", values[0], 0.001, 100, " (seconds)")
    return (*values, *defaults[len(values) - 1 :])


def _check(flag: str, value: float, least: float, most: float, why: str = "", *, whole: bool = False) -> None:
    if not (isinstance(value, Real) and least <= value <= most) or (
        whole and not hasattr(value, "__index__")
    ):
        kind = "whole number" if whole else "number"
        raise DmopipeError(f"{flag} is {value!r}; give a {kind} from {least:.10g} to {most:.10g}{why}")
