"""Regular common-offset sections of a 2-D line, and the engines that transform them one by one."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dmopipe.engines.base import Engine
from dmopipe.engines.slices.illumination import least_divisor
from dmopipe.errors import DmopipeError
from dmopipe.geometry.traces import Traces
from dmopipe.geometry.window import Window
from dmopipe.processing.imaging import Imaging
from dmopipe.processing.nmo import Moveout

_PANEL = 512  # columns imaged at once
_BATCH = 2048  # traces that are copied and corrected at once
_MARGIN = 16  # columns past the half offset, for the operator's Fresnel zone
_FRESNEL = 0.15  # share of the half offset over which DMO mixes a flat event


@dataclass(frozen=True)
class Section:
    """NMO-corrected traces of nearly one offset, summed in their bins."""

    gather: int  # the output class that it belongs to
    amplitude: np.ndarray  # (column, time) float32
    fold: np.ndarray  # (column,) traces in each bin
    square_offsets: np.ndarray  # (column,) sum over those traces

    @property
    def offset(self) -> float:
        return float(np.sqrt(self.square_offsets.sum() / self.fold.sum()))

    def cut(self, columns: slice) -> "Section":
        return Section(self.gather, self.amplitude[columns], self.fold[columns], self.square_offsets[columns])


def gather_sections(imaging: Imaging, columns: range, batches: Iterable[Traces]) -> list[Section]:
    """Sort whole traces into sections two bins of offset apart, in order of class and offset."""
    moveout, times = Moveout(imaging), imaging.sampling.times()
    tile = Window(range(1), columns, range(len(times)))
    sections: dict[tuple[int, int], Section] = {}
    for batch in batches:
        gathers = imaging.classes.index(batch.separation)
        kept = np.flatnonzero(tile.holds(imaging.grid.nearest(batch.midpoint)) & (gathers >= 0))
        if not kept.size:
            continue
        traces = batch.take(kept)
        places = imaging.grid.nearest(traces.midpoint)[:, 1] - columns.start
        steps = np.rint(traces.offset / (2 * imaging.grid.bin[0])).astype(int)
        keys = zip(gathers[kept].tolist(), steps.tolist(), strict=True)
        corrected = moveout.correct(traces, times)
        for key, place, offset, trace in zip(keys, places, traces.offset, corrected, strict=True):
            if key not in sections:
                amplitude = np.zeros((len(columns), len(times)), np.float32)
                sections[key] = Section(key[0], amplitude, np.zeros(len(columns)), np.zeros(len(columns)))
            sections[key].amplitude[place] += trace
            sections[key].fold[place] += 1
            sections[key].square_offsets[place] += offset**2
    return [sections[key] for key in sorted(sections)]


class SectionEngine(Engine):
    """Transforms each common-offset section of a line, stacks them and divides by the live fold.

    Fourier transforms feel the edges of what they are given. So they are always given whole traces, in
    panels fixed on the grid, and the window only chooses what is kept.
    """

    def __init__(self, imaging: Imaging) -> None:
        if not imaging.grid.is_line:
            raise DmopipeError(
                f"this --engine works on the common-offset sections of a 2-D line, but the grid has "
                f"{imaging.grid.shape[0]} inlines; use --engine slice"
            )
        super().__init__(imaging)

    @abstractmethod
    def transform(self, section: np.ndarray, offset: float) -> np.ndarray:
        """DMO of a (column, time) section. Its edges are padded already, and may wrap around."""

    @abstractmethod
    def sample_cost(self) -> float:
        """Predicted CPU seconds of `transform` for each sample of a typical section."""

    def recorded(self, samples: range) -> range:
        return range(self.imaging.sampling.count)

    def reach(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        columns = min(_PANEL + self._halo, self.imaging.grid.shape[1])
        return np.full(np.shape(offsets), np.hypot(*np.multiply(self.imaging.grid.bin, (columns, 1))))

    def trace_cost(self, samples: range, offsets: np.ndarray) -> np.ndarray:
        return np.full(np.shape(offsets), 3e-6 + 5e-9 * self.imaging.sampling.count)

    def window_cost(self, window: Window) -> float:
        columns = sum(len(panel) + 2 * self._halo for panel in self._panels(window))
        return self._most_sections / 2 * columns * self.imaging.sampling.count * self.sample_cost()

    def memory(self, window: Window) -> int:
        columns, gathers = len(self._padded(self._panels(window))), self.imaging.classes.count
        work = 40 * min(columns, _PANEL + 2 * self._halo) + 2 * _BATCH
        traces = columns * (self._most_sections + 4 * gathers) + work
        return 4 * self.imaging.sampling.count * traces + 2**21

    def run(self, window: Window, batches: Iterable[Traces]) -> np.ndarray:
        panels = self._panels(window)
        span = self._padded(panels)
        sections = gather_sections(self.imaging, span, batches)
        images = []
        for panel in panels:
            inputs = slice(panel.start - self._halo - span.start, panel.stop + self._halo - span.start)
            images.append(self._stack([section.cut(inputs) for section in sections], panel))
        first = window.columns.start - panels[0].start
        image = np.concatenate(images)[first : first + len(window.columns)]
        return image[None, :, :, window.samples.start : window.samples.stop].copy()

    def _stack(self, sections: list[Section], panel: range) -> np.ndarray:
        """The image (column, class, time) of a panel, from sections that include its halo."""
        shape = (len(panel), self.imaging.classes.count, self.imaging.sampling.count)
        sums, divisor = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        inner, unmuted = slice(self._halo, self._halo + len(panel)), np.zeros((*shape[:2], 1), np.float32)
        for section in sections:
            if section.fold.any():
                sums[:, section.gather] += self.transform(section.amplitude, section.offset)[inner]
                fold = self._mixed_fold(section)[inner, None]
                divisor[:, section.gather] += fold * self._live(panel, section.offset)
                unmuted[:, section.gather] += fold
        # The floor keeps what DMO lifts above the mute, or past the last trace, from being boosted.
        return sums / np.maximum(divisor, least_divisor(unmuted))

    def _mixed_fold(self, section: Section) -> np.ndarray:
        half = int(_FRESNEL * section.offset / 2 / self.imaging.grid.bin[0])
        bell = np.hanning(2 * half + 3)
        return np.convolve(section.fold, bell / bell.sum(), "same")

    def _live(self, panel: range, offset: float) -> np.ndarray:
        """Mute weights (column, time) of traces of this offset at the bin centres."""
        centres = self.imaging.grid.to_map(np.c_[np.zeros(len(panel)), panel])
        half = np.array([offset / 2, 0.0])
        sampling = self.imaging.sampling
        blank = np.zeros((len(panel), sampling.count), np.float32)
        traces = Traces(blank, 0, centres - half, centres + half, np.zeros(len(panel)))
        return Moveout(self.imaging).live(traces, sampling.times())

    @property
    def _halo(self) -> int:
        return int(np.ceil(self.imaging.max_offset / 2 / self.imaging.grid.bin[0])) + _MARGIN

    @property
    def _most_sections(self) -> int:
        steps = int(self.imaging.max_offset / (2 * self.imaging.grid.bin[0])) + 1
        return steps + self.imaging.classes.count

    def _panels(self, window: Window) -> list[range]:
        starts = range(window.columns.start // _PANEL * _PANEL, window.columns.stop, _PANEL)
        return [range(start, min(start + _PANEL, self.imaging.grid.shape[1])) for start in starts]

    def _padded(self, panels: list[range]) -> range:
        return range(panels[0].start - self._halo, panels[-1].stop + self._halo)
