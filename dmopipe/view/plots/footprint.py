"""Acquisition footprint: the part of a reflection's strength that changes from bin to bin."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import distance_transform_edt, median_filter

from dmopipe.geometry.window import Window
from dmopipe.view.plots import style
from dmopipe.view.plots.maps import draw_bins, map_size
from dmopipe.view.plots.volume import Volume

SMOOTHING = 17  # bins; wider than the usual spacing of shot and receiver lines


def footprint(amplitude: np.ndarray) -> np.ndarray:
    """Each bin's rms over (row, column, time), in per cent above that of its surroundings; NaN if empty."""
    strength = np.sqrt(np.mean(np.square(amplitude, dtype=float), axis=2))
    empty = ~(strength > 0)
    if empty.all():
        return np.full(strength.shape, np.nan)
    # Empty bins borrow from their nearest neighbour, and a median ignores the events that cross.
    filled = strength[tuple(distance_transform_edt(empty, return_distances=False, return_indices=True))]
    around = median_filter(filled, np.minimum(SMOOTHING, filled.shape), mode="mirror")
    return np.where(empty, np.nan, 100 * (strength / around - 1))


def typical(ripple: np.ndarray) -> float:
    """A footprint's standard deviation, from its median size, which edges and crossing events move little."""
    sizes = np.abs(ripple[np.isfinite(ripple)])
    return 1.4826 * float(np.median(sizes)) if sizes.size else 0.0


def draw_footprints(ripples: Mapping[str, np.ndarray], volume: Volume, window: Window) -> Figure:
    clip = max(style.shared_clip(*ripples.values(), percentile=85), 1)
    inlines, crosslines = volume.inlines[window.rows], volume.crosslines[window.columns]
    size = map_size(len(ripples), window.shape[:2], volume.bin)
    figure, axes = style.new_figure(1, len(ripples), size=size, sharey=True, squeeze=False)
    for ax, (name, ripple) in zip(axes[0], ripples.items(), strict=True):
        title = f"{name}: typically {typical(ripple):.1f} %"
        if volume.is_line:
            ax.plot(crosslines, ripple[0], color=style.BLUE)
            ax.set_ylim(-3 * clip, 3 * clip)
            style.label(ax, title, "Crossline", "Ripple (%)")
        else:
            colours = {"cmap": "PuOr_r", "vmin": -clip, "vmax": clip}
            image = draw_bins(ax, ripple, inlines, crosslines, volume.bin, title=title, **colours)
    if not volume.is_line:
        style.add_scale(image, axes[0], "Ripple (%)")
    return figure
