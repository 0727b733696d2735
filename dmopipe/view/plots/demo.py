"""The picture of the demo."""

import numpy as np
from matplotlib.figure import Figure

from dmopipe.store.cube import Cube
from dmopipe.view.plots import style
from dmopipe.view.plots.cuts import Choice, read_cut, shared_gain
from dmopipe.view.plots.volume import Volume

_SHOWN = (0.35, 1.25)  # seconds; above and below, the mute and the record's end leave few traces
_TITLES = ("The raw shots, stacked", "Conditioned, with statics: the flat events", "With DMO: every dip")


def draw_demo(raw: Cube, nmo: Cube, dmo: Cube) -> Figure:
    """The middle inline of each stack. The last two share a scale."""
    first, *processed = (read_cut(Volume.of_cube(cube), Choice(time=_SHOWN)) for cube in (raw, nmo, dmo))
    first = first.gained(shared_gain([first]))
    clips = [style.shared_clip(first.values), *[style.shared_clip(*(cut.values for cut in processed))] * 2]
    figure, axes = style.new_figure(1, 3, size=(13, 5), sharey=True)
    for ax, cut, clip, title in zip(axes, (first, *processed), clips, _TITLES, strict=True):
        distances, label = np.array(cut.window.columns) * dmo.grid.bin[0], "Distance along the inline (m)"
        image = style.draw_section(ax, cut.values, distances, cut.times, clip=clip, xlabel=label)
        image.set_interpolation("lanczos")
        ax.set_title(title, loc="left", fontsize=13, color=style.INK)
    return figure
