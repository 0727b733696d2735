"""Planes through a cube: which one the user means, reading it, and drawing several on one scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from dmopipe.errors import DmopipeError
from dmopipe.geometry.window import Window
from dmopipe.view.plots import style
from dmopipe.view.plots.gain import DisplayGain, GainChoice
from dmopipe.view.plots.maps import draw_bins, draw_fold, map_size
from dmopipe.view.plots.volume import READ_BYTES, Place, Volume

Kind = Literal["inline", "crossline", "time slice", "gather", "fold"]
_MOST_TICKS = 12


@dataclass(frozen=True)
class Choice:
    """What to show, in a cube's own numbers."""

    inline: Place = None
    crossline: Place = None
    time: Place = None
    offset: float | None = None
    azimuth: float | None = None
    fold: bool = False

    def kind(self, volume: Volume) -> Kind:
        inline, crossline, time = (isinstance(at, Real) for at in (self.inline, self.crossline, self.time))
        if self.fold:
            return "fold"
        if time and (inline or crossline or volume.is_line):
            found = "a 2-D line has no time slices" if volume.is_line else "a line is also chosen"
            raise DmopipeError(f"--time is {self.time}, and {found}; give a range of times, such as 0.5:1.5")
        if crossline and (inline or volume.is_line):
            if volume.classes == 1:
                raise DmopipeError(
                    f"{volume.name or 'the cube'} is a stack, so one bin holds no gather; give a range such "
                    "as --crossline 10:50, or make gathers with dmo's --offset-edges"
                )
            return "gather"
        if self.time is None and len(volume.times) == 1:
            return "time slice"
        if self.inline is None and len(volume.crosslines) == 1 and not volume.is_line:
            return "crossline"
        return "time slice" if time else "crossline" if crossline else "inline"


@dataclass(frozen=True)
class Cut:
    """One plane, read."""

    kind: Kind
    volume: Volume
    window: Window
    values: np.ndarray  # sections (trace, time); maps (row, column); gathers (offset, sector, time)
    title: str

    @property
    def times(self) -> np.ndarray:
        return self.volume.times[self.window.samples]

    def gained(self, gain: DisplayGain) -> "Cut":
        return replace(self, values=gain.apply(self.values, self.times))


def read_cut(
    volume: Volume, choice: Choice, budget: int = READ_BYTES, crop: Callable[[Window], Window] | None = None
) -> Cut:
    """The chosen plane, or the middle of it that costs `budget` bytes to read and that `crop` leaves."""
    kind = choice.kind(volume)
    wanted = _window(volume, choice, kind)
    stored = replace(volume, chunks=(*volume.chunks[:2], 1)) if kind == "fold" else volume
    window = stored.affordable(wanted, budget)
    window = crop(window) if crop else window
    inline, crossline = volume.inlines[window.rows[0]], volume.crosslines[window.columns[0]]
    place = {
        "inline": "" if volume.is_line and inline == 1 else f"inline {inline}",
        "crossline": f"crossline {crossline}",
        "time slice": f"{volume.times[window.samples[0]]:.6g} s",
        "gather": f"inline {inline}, crossline {crossline}",
        "fold": "fold",
    }[kind]
    offsets, azimuths, chosen = _classes(volume, choice)
    read = volume.read_fold(window)[..., None] if kind == "fold" else volume.read(window)
    read = read.reshape(*window.shape[:2], max(len(volume.offsets), 1), -1, window.shape[2])
    read = read[:, :, offsets, azimuths]
    if kind == "gather":
        volume = replace(volume, offsets=volume.offsets[offsets], azimuths=volume.azimuths[azimuths])
        values = read[0, 0]
    elif kind == "fold":
        values = read.sum(axis=(2, 3, 4))
    else:
        values = mean_of_classes(read, (2, 3)).squeeze({"inline": 0, "crossline": 1, "time slice": 2}[kind])
        if (count := read.shape[2] * read.shape[3]) > 1:
            chosen.append(f"mean of {count} classes")
    details = ", ".join(filter(None, (place, *chosen, "middle part" if window != wanted else "")))
    return Cut(kind, volume, window, values, ": ".join(filter(None, (volume.name, details))))


def mean_of_classes(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Muted and empty classes do not count."""
    return values.sum(axis=axis) / np.maximum(np.count_nonzero(values, axis=axis), 1).astype(np.float32)


def shared_gain(cuts: Sequence[Cut], choice: GainChoice = "auto") -> DisplayGain:
    """One display gain for all these cuts."""
    if cuts[0].kind not in ("fold", "time slice"):
        return DisplayGain.of(choice, [(cut.values, cut.times) for cut in cuts])
    if choice not in ("auto", "none"):
        raise DmopipeError(f"--gain is {choice}, but a map has no time axis; leave out --gain")
    return DisplayGain()


def draw_cuts(
    cuts: Sequence[Cut], clip: float | None = None, height: float = 5.2, gain: DisplayGain | None = None
) -> Figure:
    """The cuts side by side, on one scale. `clip` counts after the gain, which by default is automatic."""
    gain = gain or shared_gain(cuts)
    cuts = [cut.gained(gain) for cut in cuts]
    size = len(cuts) * style.panel_width(len(cuts)) + 1, height
    if cuts[0].kind in ("fold", "time slice"):
        size = map_size(len(cuts), cuts[0].window.shape, cuts[0].volume.bin)
    figure, axes = style.new_figure(1, len(cuts), size=size, sharey=True, squeeze=False)
    if cuts[0].kind == "fold":
        most = max(int(cut.values.max()) for cut in cuts)
        images = [
            draw_fold(ax, cut.values, *_tile(cut), most=most, title=cut.title)
            for ax, cut in zip(axes[0], cuts, strict=True)
        ]
    else:
        clip = clip or gain.clip(*(cut.values for cut in cuts))
        images = [draw_cut(ax, cut, clip) for ax, cut in zip(axes[0], cuts, strict=True)]
    for ax in axes[0, 1:]:
        ax.set_ylabel("")
    if images[0] is not None:
        name = "Traces in the bin" if cuts[0].kind == "fold" else gain.scale_name
        style.add_scale(images[0], axes[0], name)
    return figure


def draw_cut(ax: Axes, cut: Cut, clip: float) -> AxesImage:
    if cut.kind == "time slice":
        colours: dict[str, Any] = {"cmap": style.AMPLITUDE_COLOURS, "vmin": -clip, "vmax": clip}
        return draw_bins(ax, cut.values, *_tile(cut), title=cut.title, **colours)
    times = cut.times
    if cut.kind == "gather":
        return _draw_gather(ax, cut, times, clip)
    inlines, crosslines, _ = _tile(cut)
    positions, name = (crosslines, "Crossline") if cut.kind == "inline" else (inlines, "Inline")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return style.draw_section(ax, cut.values, positions, times, clip=clip, xlabel=name, title=cut.title)


def _draw_gather(ax: Axes, cut: Cut, times: np.ndarray, clip: float) -> AxesImage:
    """A column for each class, since classes differ in width. Sectors stand side by side."""
    volume, (offsets, sectors, _) = cut.volume, cut.values.shape
    traces = cut.values.transpose(1, 0, 2).reshape(offsets * sectors, -1)
    if sectors > 1:
        name = "Azimuth (degrees)" + (", each from near to far offset" if offsets > 1 else "")
        places, numbers = offsets * np.arange(sectors) + (offsets - 1) / 2, volume.azimuths
        for edge in range(offsets, offsets * sectors if offsets > 1 else 0, offsets):
            ax.axvline(edge - 0.5, color=style.INK, linewidth=0.6)
    else:
        name, places, numbers = f"Offset ({volume.units})", np.arange(len(volume.offsets)), volume.offsets
    image = style.draw_section(
        ax, traces, np.arange(len(traces)), times, clip=clip, xlabel=name, title=cut.title, smooth=False
    )
    some = slice(None, None, len(places) // _MOST_TICKS + 1)
    ax.set_xticks(places[some], [f"{number:.0f}" for number in numbers[some]])
    return image


def _tile(cut: Cut) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
    return cut.volume.inlines[cut.window.rows], cut.volume.crosslines[cut.window.columns], cut.volume.bin


def _window(volume: Volume, choice: Choice, kind: Kind) -> Window:
    rows = volume.locate("inline", choice.inline)
    if kind == "inline" and len(rows) > 1:
        if choice.inline is not None:
            raise DmopipeError(
                "--inline is a range, so no plane is chosen; give one inline, or add --crossline or --time"
            )
        rows = rows[len(rows) // 2 :][:1]
    samples = range(1) if kind == "fold" else volume.locate("time", choice.time)
    return Window(rows, volume.locate("crossline", choice.crossline), samples)


def _classes(volume: Volume, choice: Choice) -> tuple[slice, slice, list[str]]:
    """The offset classes and the sectors to use, and words for a title."""
    offsets, azimuths, words = slice(None), slice(None), []
    if choice.offset is not None:
        at = _nearest("--offset", choice.offset, np.abs(volume.offsets - choice.offset), "--offset-edges")
        _refuse_far_offset(volume, choice.offset, at)
        offsets = slice(at, at + 1)
        words.append(f"offset {volume.offsets[at]:.0f} {volume.units}")
    if choice.azimuth is not None:
        turn = np.abs((volume.azimuths - choice.azimuth + 90) % 180 - 90)
        at = _nearest("--azimuth", choice.azimuth, turn, "--azimuth-sectors")
        azimuths = slice(at, at + 1)
        words.append(f"azimuth {volume.azimuths[at]:g}°")
    return offsets, azimuths, words


def _nearest(flag: str, value: float, distances: np.ndarray, maker: str) -> int:
    if not len(distances):
        raise DmopipeError(
            f"{flag} is {value:g}, but the cube has no such classes; make them with dmo {maker}"
        )
    return int(distances.argmin())


def _refuse_far_offset(volume: Volume, offset: float, nearest: int) -> None:
    """Only the classes' middles are known, so the widest step between them stands for a class's reach."""
    middles = volume.offsets
    reach = np.abs(np.diff(middles)).max() if len(middles) > 1 else middles[0]
    if offset < 0 or abs(offset - middles[nearest]) > reach:
        raise DmopipeError(
            f"--offset is {offset:g}; the middles of the classes run from {middles.min():.0f} to "
            f"{middles.max():.0f} {volume.units}"
        )
