"""Pictures that help to choose an operator for one velocity function."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dmopipe.errors import DmopipeError
from dmopipe.operators.base import Operator
from dmopipe.operators.ellipse import Ellipse
from dmopipe.operators.mapping import significance, squeezed_times, traced_times
from dmopipe.operators.rays import Layers, ray_table
from dmopipe.operators.shifted import Shifted
from dmopipe.operators.squeezed import Squeezed
from dmopipe.operators.trio import Trios, impulse_response, trace_trios
from dmopipe.velocity.function import VelocityFunction
from dmopipe.velocity.moveout import moveout
from dmopipe.view.plots.style import AMPLITUDE_COLOURS, BLUE, INK, RED, add_scale, label, new_figure

_MUTE = 1.5  # of NMO stretch
_FREQUENCY = 30.0  # Hz, at which significance is counted
_STEEP = np.radians(60)
_COLOURS = {"ellipse": "#8a949e", "shifted": "#e08214", "squeezed": BLUE}
_ISOTROPIC = "#1b9e77"


def draw_operators(
    velocity: VelocityFunction,
    *,
    time: float,
    offset: float,
    duration: float | None = None,
    units: str = "m",
) -> Figure:
    """The operators of one NMO time and offset overlaid, the saddle, and significance against time.

    With eta they are shown beside the exact operator without it, and a fourth panel has its effect on NMO.
    """
    duration = 1.5 * time if duration is None else duration
    for name, value in {"time": time, "offset": offset}.items():
        if not 0 < value < np.inf:
            raise DmopipeError(f"--{name} is {value:g}; give a positive number")
    recorded = float(moveout(np.array(time), offset, velocity.v2(time), 1.0, velocity.excess_eta(time, 1.0)))
    layers = Layers.of(velocity, 1.1 * recorded)
    inline = _limb(layers, recorded, offset, 0.0, 160)
    if len(inline.time) < 2:
        raise DmopipeError(
            f"no reflection reaches an offset of {offset:g} {units} at an NMO time of {time:g} s; "
            "choose a later time or a shorter offset"
        )
    duration = max(duration, recorded)
    squeezed = Squeezed.fitted(velocity, max_offset=offset, duration=duration, is_line=True)
    slope = float(np.interp(_STEEP, np.maximum.accumulate(inline.dip), inline.slope))

    panels, plain = 4 if velocity.etas else 3, velocity.with_eta(None)
    figure, (curves, saddle, cycles, *more) = new_figure(1, panels, size=(14 / 3 * panels, 4.6))
    isotropic = _limb(Layers.of(plain, 1.1 * recorded), recorded, offset, 0.0, 160) if velocity.etas else None
    _draw_curves(curves, [Ellipse(plain), Shifted(velocity), squeezed], inline, isotropic)
    along = f"Along the offset ({units})"
    label(curves, f"NMO time {time:g} s, offset {offset:g} {units}", along, "Time (s)")
    _draw_saddle(saddle, layers, recorded, offset, time)
    label(saddle, "The exact operator from above", along, f"Across it ({units})")
    _draw_significance(cycles, squeezed, slope, offset, duration)
    title = f"Significance for {1e3 * slope:.2g} ms/{units} at {_FREQUENCY:g} Hz"
    label(cycles, title, "Half-cycles", "NMO time (s)")
    for ax in more:
        _draw_lateness(ax, velocity, time, offset)
        label(ax, f"What ignoring eta does at {time:g} s", f"Offset ({units})", "Late after NMO and DMO (ms)")
    return figure


def _limb(layers: Layers, recorded: float, offset: float, azimuth: float, rays: int) -> Trios:
    """Half the operator. A coarse pass finds the steepest slope, near which the rays are put closer."""
    coarse = impulse_response(layers, recorded, offset, np.linspace(0, 2 / layers.surface_speed, 32), azimuth)
    steepest = coarse.slope.max(initial=0) + 2 / layers.surface_speed / 31
    return impulse_response(layers, recorded, offset, steepest * np.sin(np.linspace(0, 1.5, rays)), azimuth)


def _draw_curves(ax: Axes, operators: list[Operator], exact: Trios, isotropic: Trios | None) -> None:
    """Each operator starts from the same recorded sample, after its own NMO."""
    recorded, offset = float(exact.recorded[0]), float(exact.offset[0])
    for operator in operators:
        time = _nmo_time(operator, recorded, offset)
        along, times = _line_curve(operator, time, offset, float(exact.slope.max()))
        factor = f", S = {operator.factor(time):.2f}" if isinstance(operator, Squeezed) else ""
        name, colour = operator.name + factor, _COLOURS[operator.name]
        ax.plot(np.r_[-along[::-1], along], np.r_[times[::-1], times], color=colour, label=name)
    for rays, colour, name in ((exact, INK, "exact"), (isotropic, _ISOTROPIC, "exact without eta")):
        if rays is not None:
            ax.plot(
                np.r_[-rays.updip, rays.updip], np.tile(rays.time, 2), ".", color=colour, ms=2.5, label=name
            )
    ax.invert_yaxis()
    ax.legend(frameon=False, fontsize=9, loc="upper center")


def _nmo_time(operator: Operator, recorded: float, offset: float) -> float:
    times = np.linspace(0, recorded, 2001)[1:]
    velocity, shape = operator.velocity, operator.heterogeneity(times)
    moved = moveout(times, offset, velocity.v2(times), shape, velocity.excess_eta(times, shape))
    return float(np.interp(recorded, np.minimum.accumulate(moved[::-1])[::-1], times))


def _line_curve(
    operator: Operator, time: float, offset: float, steepest: float
) -> tuple[np.ndarray, np.ndarray]:
    """One limb in true time, out to the steepest slope."""
    logs = np.log(time) + np.linspace(-3, 0, 600)
    stretched = np.cumsum(operator.gamma(np.exp(logs))) * (logs[1] - logs[0])
    alpha = np.linspace(0, 0.99 * operator.widest(time), 600)
    times = np.exp(np.interp(stretched[-1] - operator.shift(alpha, time), stretched, logs))
    along = alpha * offset / 2
    kept = np.maximum.accumulate(-np.gradient(times, along)) <= steepest
    return along[kept], times[kept]


def _draw_saddle(ax: Axes, layers: Layers, recorded: float, offset: float, time: float) -> None:
    """One dot for each dip and azimuth, up to vertical dips: steeper ones fold back underneath."""
    limbs = [_limb(layers, recorded, offset, azimuth, 32) for azimuth in np.radians(np.arange(0, 91, 7.5))]
    points = [np.c_[limb.inline, limb.crossline, limb.time][limb.dip <= np.pi / 2] for limb in limbs]
    along, across, times = np.concatenate(points).T
    change = 1e3 * np.tile(times - time, 4)
    clip = max(float(np.abs(change).max()), 1.0)
    x, y = np.r_[along, -along, along, -along], np.r_[across, across, -across, -across]
    dots = ax.scatter(x, y, 14, change, cmap=AMPLITUDE_COLOURS, vmin=-clip, vmax=clip, ec=INK, lw=0.15)
    ax.set_aspect("equal", adjustable="datalim")
    add_scale(dots, ax, "Later than the NMO time (ms)")


def _draw_significance(ax: Axes, squeezed: Squeezed, slope: float, offset: float, duration: float) -> None:
    """Hale and Artley's measure, and the same measure for what squeezing leaves to the exact operator."""
    velocity = squeezed.velocity
    times = np.linspace(0, duration, 201)[1:]
    live = np.hypot(times, offset / velocity.v2(times)) <= _MUTE * times
    rays = partial(traced_times, velocity, times, np.array([slope]), offset, shifted=True, stretch_mute=_MUTE)
    squeezing = significance(squeezed, times, slope=slope, offset=offset, frequency=_FREQUENCY)
    along = 2 * _FREQUENCY * np.abs(rays(azimuth=0)[0] - squeezed_times(squeezed, times, slope, offset))
    across = 2 * _FREQUENCY * np.abs(rays(azimuth=np.pi / 2)[0] - times)
    for cycles, colour, name in (
        (squeezing, BLUE, "squeezed against ellipse"),
        (along, INK, "exact against squeezed, dip along offset"),
        (across, RED, "exact against squeezed, dip across it"),
    ):
        ax.plot(np.where(live, cycles, np.nan), times, color=colour, label=name)
    ax.axvline(1, color=INK, linestyle=":", linewidth=1)
    ax.set(xlim=(0, max(ax.get_xlim()[1], 1.5)), ylim=(duration, 0))
    ax.legend(frameon=False, fontsize=9, loc="upper right")


def _draw_lateness(ax: Axes, velocity: VelocityFunction, time: float, offset: float) -> None:
    """Where the exact operator would leave planes that dip along the offset, if it were not told of eta."""
    layers, plain = (Layers.of(each, 1.5 * time) for each in (velocity, velocity.with_eta(None)))
    slopes = np.linspace(0, 2 / layers.surface_speed, 400, endpoint=False)
    dips = np.fmax.accumulate(ray_table(layers, slopes / 2, time / 2).angle)
    offsets = offset * np.arange(1, 25) / 24
    for dip, colour in zip((0, 15, 30, 60), (INK, _ISOTROPIC, BLUE, RED), strict=True):
        slope = np.interp(np.radians(dip), dips, slopes)
        true, assumed = (trace_trios(each, slope, time, 0.0, offsets) for each in (layers, plain))
        # At the same midpoint. NMO and DMO then add a constant to the square of a time.
        expected = assumed.recorded - assumed.recorded_slope * (assumed.updip - true.updip)
        late = np.sqrt(np.maximum(time**2 + true.recorded**2 - expected**2, 0)) - time
        ax.plot(np.r_[0, offsets], 1e3 * np.r_[0, late], color=colour, label=f"dip {dip}°")
    ax.invert_yaxis()
    ax.legend(frameon=False, fontsize=9)
