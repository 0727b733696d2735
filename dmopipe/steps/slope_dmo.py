"""Ronen's slope-sensitive DMO, for a line held in memory."""

from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dmopipe.engines.reference.ronen import slope_stack
from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.velocity_table import read_velocity
from dmopipe.geometry.grid import Grid
from dmopipe.geometry.sampling import Sampling
from dmopipe.operators import make_operator
from dmopipe.processing.imaging import Imaging
from dmopipe.settings.dmo import DmoSettings
from dmopipe.storage.urls import Location

if TYPE_CHECKING:
    import xarray as xr

MAX_REFINE = 8
MAX_DERIVATIVES = 8
_MAX_OFFSET = 20_000  # midpoint intervals


def slope_dmo(
    wavefield: ArrayLike,
    *derivatives: ArrayLike,
    offsets: ArrayLike,
    bin: float,
    interval: float,
    velocity: float | Location,
    refine: int = 2,
    stretch_mute: float = 1.5,
    nmo_applied: bool = False,
    units: str = "m",
) -> "xr.DataArray":
    """NMO, DMO and stack of a spatially aliased line, on a grid `refine` times as fine (Ronen, 1983).

    DMO alone leaves noise at the midpoints' Nyquist wavenumber, and one derivative removes it.

    Parameters
    ----------
    wavefield : array (offset, midpoint, time)
        One regular section for each offset.
    *derivatives : arrays of the same shape
        Its first, second, ... derivatives with respect to midpoint at constant offset.
    offsets : array
        Those uniform in their square leave the least noise.
    bin, interval : float
        The distance between midpoints, and the seconds between samples, which start at time zero.
    velocity, stretch_mute, nmo_applied
        As for `dmo`.
    refine : int
        Output traces for each midpoint.
    units : str
        Of distances: "m" or "ft".

    Returns
    -------
    xarray.DataArray
        The stack (x, time), with x = 0 at the first midpoint.

    Examples
    --------
    >>> sections = [[[0.0] * 50] * 8] * 2
    >>> dmopipe.slope_dmo(sections, offsets=[0, 100], bin=25, interval=0.004, velocity=2500).dims
    ('x', 'time')
    """
    import xarray as xr

    settings = DmoSettings.checked(
        {"velocity": velocity, "bin": bin, "stretch_mute": stretch_mute, "nmo_applied": nmo_applied}, str
    )
    if not settings.bin:
        raise DmopipeError("bin is missing; give the distance between midpoints")
    if not (isinstance(refine, Integral) and 1 <= refine <= MAX_REFINE):
        raise DmopipeError(f"refine is {refine!r}; give a whole number from 1 to {MAX_REFINE}")
    if not (isinstance(interval, Real) and 1e-6 <= float(interval) <= 0.1):
        raise DmopipeError(f"interval is {interval!r}; give seconds, such as 0.004")
    if units not in ("m", "ft"):
        raise DmopipeError(f"units is {units!r}; give 'm' or 'ft'")
    spacing, fields = settings.bin[0], _sections(wavefield, derivatives)
    distances = np.abs(_numbers(offsets, "offsets"))
    if distances.shape != fields[0].shape[:1] or distances.max() > _MAX_OFFSET * spacing:
        raise DmopipeError(
            f"offsets has shape {distances.shape} and reaches {distances.max(initial=0):g}; "
            f"give one for each of the wavefield's {len(fields[0])} sections, "
            f"none over {_MAX_OFFSET:,} times bin"
        )

    _, midpoints, samples = fields[0].shape
    grid = Grid((0.0, 0.0), 90.0, (spacing, spacing), (1, midpoints))
    sampling = Sampling(0.0, interval, samples)
    field, _ = read_velocity(settings.velocity, units=units, grid=grid)
    if not field.is_uniform:
        raise DmopipeError("velocity varies along the line; give slope_dmo a number, or one function of time")
    longest = float(distances.max())
    operator = make_operator(
        "squeezed", field.reference, max_offset=longest, duration=sampling.end, is_line=True
    )
    mutes = {"stretch_mute": settings.stretch_mute, "nmo_applied": settings.nmo_applied}
    stack = slope_stack(Imaging(sampling, grid, field, operator, longest, **mutes), fields, distances, refine)
    coordinates = {
        "x": ("x", np.arange(len(stack)) * spacing / refine, {"units": units}),
        "time": ("time", sampling.times().round(9), {"units": "s"}),
    }
    return xr.DataArray(stack, coordinates, ("x", "time"), name="amplitude")


def _sections(wavefield: ArrayLike, derivatives: tuple[ArrayLike, ...]) -> list[np.ndarray]:
    if len(derivatives) > MAX_DERIVATIVES:
        raise DmopipeError(f"{len(derivatives)} derivatives are given; give at most {MAX_DERIVATIVES}")
    fields = [_numbers(wavefield, "the wavefield")]
    if fields[0].ndim != 3 or not fields[0].size or min(fields[0].shape[1:]) < 2:
        raise DmopipeError(f"the wavefield has shape {fields[0].shape}; give (offset, midpoint, time)")
    for order, derivative in enumerate(derivatives, 1):
        fields.append(_numbers(derivative, f"derivative {order}"))
        if fields[-1].shape != fields[0].shape:
            raise DmopipeError(
                f"derivative {order} has shape {fields[-1].shape}; give the wavefield's, {fields[0].shape}"
            )
    return fields


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(values).astype(np.float32, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise DmopipeError(f"{name} is not an array of real numbers; give one") from None
    if not np.isfinite(array).all():
        raise DmopipeError(f"{name} holds NaN or infinity; give finite numbers, and 0 for missing samples")
    return array
