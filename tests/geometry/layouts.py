"""Station layouts with a known lattice of midpoints, in local x (along the receiver lines) and y."""

import numpy as np

CENTRE = np.array([612_345.6, 4_210_987.3])


def on_map(xy, azimuth):
    """Local x points along the azimuth. Coordinates are rounded to the centimetre, as in headers."""
    east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return (xy @ np.array([[east, north], [-north, east]]) + CENTRE).round(2)


def land(size=(25, 25), bins=(30, 40), lines=(4, 4), scatter=0.0, pattern="orthogonal", azimuth=90, seed=0):
    """Sources, receivers and the true bin centre of each trace. `scatter` is in bins, for each station."""
    random, size = np.random.default_rng(seed), np.array(size, dtype=float)
    along, across = np.meshgrid(np.arange(0, bins[1] + 1, 2), np.arange(0, bins[0] + 1, 2 * lines[0]))
    receivers = np.column_stack([along.ravel(), across.ravel()])
    along, across = np.meshgrid(np.arange(1, bins[1], 2 * lines[1]), np.arange(1, bins[0], 2))
    if pattern == "brick":
        along += across // (2 * lines[0]) % 2 * 2 * (lines[1] // 2)
    elif pattern == "slant":
        along = (along + across - 1) % (2 * lines[1] * along.shape[1])
    sources = np.column_stack([along.ravel(), across.ravel()])
    shot, channel = np.nonzero(np.abs(sources[:, None] - receivers).max(axis=2) <= 10 * max(lines))
    moved = [
        pegs * size + random.normal(0, scatter * size.min(), pegs.shape) for pegs in (sources, receivers)
    ]
    centres = (sources[shot] + receivers[channel]) / 2 * size
    return tuple(on_map(xy, azimuth) for xy in (moved[0][shot], moved[1][channel], centres))


def line(size=12.5, shots=40, channels=48, move_up=2, scatter=0.0, bend=0.0, azimuth=90, seed=0):
    """A split spread along a track that swings `bend` radians to either side."""
    random = np.random.default_rng(seed)
    pegs = np.arange(2 * (shots * move_up + channels) + 2)
    steps = size * np.exp(1j * bend * np.sin(4 * np.pi * pegs / len(pegs) + 1))
    track = np.column_stack([steps.cumsum().real, steps.cumsum().imag])
    stations = track + random.normal(0, scatter * size, track.shape)
    first = np.repeat(2 * move_up * np.arange(shots), channels)
    shot, channel = first + channels // 2 * 2 - 1, first + np.tile(2 * np.arange(channels), shots)
    centres = (track[shot] + track[channel]) / 2
    return tuple(on_map(xy, azimuth) for xy in (stations[shot], stations[channel], centres))


def off_centre(grid, centres):
    """The farthest, in bins, that a true bin centre lies from a centre of the grid."""
    bins = grid.to_bins(centres)
    return np.abs(bins - np.rint(bins)).max()


def holds_all(grid, source, receiver):
    bins = grid.nearest((source + receiver) / 2)
    return bool((bins >= 0).all() and (bins < grid.shape).all())
