"""The walk along one trace's source-receiver segment, from bin to bin."""

from typing import NamedTuple

import numpy as np

from dmopipe.engines.simd import inlined
from dmopipe.engines.slices.binning import BLUR
from dmopipe.engines.slices.boxes import PHASES
from dmopipe.engines.slices.curve import KNOTS, Curve
from dmopipe.engines.slices.light import brightness

# Below this half offset, in bins, an operator is too short to average over the bins' edges. It is cut finer
# than the bins, and its chords finer still, because such traces all make the same error.
SHORT = 8.0
_SHORT_STEPS_PER_BIN = 2
_SHORT_CHORDS = 3

# A straight piece of the curve: its range of shifts in ticks of 1 / PHASES sample, and its weight a sample.
_CHORD = np.dtype([("low", "i8"), ("high", "i8"), ("scale", "f8")])
# The chords that go to one place: `miss` is how far that lies from the centre of `bin`.
_STEP = np.dtype(
    [(name, "i8") for name in ("bin", "chords", "low", "high")]
    + [(name, "f8") for name in ("miss_along", "miss_across", "weight", "light")]
)
_TICKS, _WEIGHT, _LIGHT = range(3)


class Walk(NamedTuple):
    """A curve's table, and room for the steps of one trace."""

    aperture: float
    chord: float
    table: np.ndarray
    steps: np.ndarray
    chords: np.ndarray


class Heading(NamedTuple):
    """One map axis of a segment, in bins of the padded tile."""

    midpoint: float
    half_offset: float
    first: int  # the bins that can be a step's centre
    last: int
    stride: int


def make_walk(curve: Curve, longest_side: int) -> Walk:
    ticks = PHASES * curve.shift[:: len(curve.alpha) // KNOTS]
    table = np.column_stack([ticks, curve.integral(curve.weight), curve.integral(brightness(curve))])
    steps = longest_side + int(2 * curve.aperture * SHORT * _SHORT_STEPS_PER_BIN) + 2
    chords = steps + int(2 * curve.aperture / curve.chord * _SHORT_CHORDS) + 2
    table = np.vstack([table, table[-1]])
    return Walk(curve.aperture, curve.chord, table, np.zeros(steps, _STEP), np.zeros(chords, _CHORD))


@inlined
def _look_up(walk: Walk, alpha: float) -> tuple[float, float, float]:
    position = (alpha + walk.aperture) * (KNOTS / 2 / walk.aperture)
    knot = np.uint64(position)
    part, here, beyond = position - knot, walk.table[knot], walk.table[knot + np.uint64(1)]
    return (
        here[_TICKS] + part * (beyond[_TICKS] - here[_TICKS]),
        here[_WEIGHT] + part * (beyond[_WEIGHT] - here[_WEIGHT]),
        here[_LIGHT] + part * (beyond[_LIGHT] - here[_LIGHT]),
    )


@inlined
def blur_across(along: Heading, across: Heading) -> float:
    """What is left to blur across a walk, since a slanting step already spans part of a bin that way."""
    return BLUR - (0.0 if along.half_offset < SHORT else (across.half_offset / along.half_offset) ** 2 / 12)


@inlined
def take_steps(walk: Walk, along: Heading, across: Heading) -> int:
    """Fill the walk's steps and chords, and return the number of steps. `along` is the longer axis."""
    aperture, half = walk.aperture, along.half_offset
    if half < SHORT:
        reach = int(aperture * half * _SHORT_STEPS_PER_BIN + 0.5)
        first, last, origin = -reach, reach, 0.0
        pace, chord = 2 * aperture / (2 * reach + 1), walk.chord / _SHORT_CHORDS
    else:
        first = max(along.first, int(np.floor(along.midpoint - aperture * half + 0.5)))
        last = min(along.last, int(np.floor(along.midpoint + aperture * half + 0.5)))
        origin, pace, chord = along.midpoint, 1 / half, walk.chord
    pieces = int(np.ceil(pace / chord))
    # A chord lies above the curve's mean, by a twelfth of a sample at the longest.
    sag = PHASES / 12 * (pace / pieces / walk.chord) ** 2

    steps = chords = 0
    alpha = max((first - 0.5 - origin) * pace, -aperture)
    before = _look_up(walk, min(alpha, aperture))
    for number in range(first, last + 1):
        start, alpha = alpha, min((number + 0.5 - origin) * pace, aperture)
        middle = (start + alpha) / 2
        place_along, place_across = (
            along.midpoint + middle * half,
            across.midpoint + middle * across.half_offset,
        )
        bin_along, bin_across = np.floor(place_along + 0.5), np.floor(place_across + 0.5)
        if not (along.first <= bin_along <= along.last and across.first <= bin_across <= across.last):
            before = _look_up(walk, alpha)
            continue
        step, entered = walk.steps[steps], before
        step.low, step.high = 1 << 40, -(1 << 40)
        for piece in range(1, pieces + 1):
            after = _look_up(walk, start + (alpha - start) * (piece * (1 / pieces)))
            width = max(1, int(abs(after[_TICKS] - before[_TICKS]) + 0.5))
            low = int(np.floor((after[_TICKS] + before[_TICKS] - width) / 2 - sag + 0.5))
            found = walk.chords[chords]
            found.low, found.high = low, low + width
            found.scale = (after[_WEIGHT] - before[_WEIGHT]) * PHASES / width
            step.low, step.high = min(step.low, low), max(step.high, low + width)
            before, chords = after, chords + 1
        step.bin, step.chords = int(bin_along) * along.stride + int(bin_across) * across.stride, pieces
        step.miss_along, step.miss_across = place_along - bin_along, place_across - bin_across
        step.weight, step.light = before[_WEIGHT] - entered[_WEIGHT], before[_LIGHT] - entered[_LIGHT]
        steps += 1
    return steps
