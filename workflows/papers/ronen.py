"""Ronen (1983), Slope sensitive dip move-out correction: Figure 1, and what Figures 2 and 3 predict of it.

Usage: python workflows/papers/ronen.py [FOLDER]
"""

import numpy as np
from common import compare, keep

from dmopipe.geometry.grid import Grid
from dmopipe.processing.migration import PhaseShift
from dmopipe.view.plots.style import draw_section, new_figure, shared_clip
from tests.engines.reference.aliased import (
    EARTH,
    SPACING,
    even_squares,
    noise,
    positions,
    sections,
    stack,
    unaliased,
)

offsets, x = even_squares(30), positions(2)
without = np.zeros((len(x), EARTH.sampling.count), np.float32)
without[::2] = 2 * sections([0], positions())[0]
stacks = {"Without DMO": without, "With DMO": stack(offsets), "With the derivative": stack(offsets, 1)}

migration = PhaseShift(
    Grid((0, 0), 90, (SPACING / 2,) * 2, (1, len(x))), EARTH.sampling, EARTH.medium.function()
)
images = [migration(section[None, :, None])[0, :, 0] for section in stacks.values()]
figure, axes = new_figure(2, 3, size=(9, 5), sharex=True, sharey="row")
for top, bottom, (title, section), image in zip(*axes, stacks.items(), images, strict=True):
    draw_section(top, section, x, EARTH.sampling.times(), clip=1, xlabel="", title=title)
    clip = shared_clip(*images, percentile=99.5)
    draw_section(bottom, image, x, EARTH.sampling.times(), clip=clip, xlabel="Midpoint (m)", title="Migrated")
    top.set_ylim(1.5, 0.7)
    bottom.set_ylim(1.2, 0.4)
keep(figure, "ronen")

truth = unaliased(offsets)
compare("Aliasing noise without DMO", f"{noise(without, sections([0], x)[0]):.1f} dB", "poorly sampled")
compare("Aliasing noise with DMO", f"{noise(stacks['With DMO'], truth):.1f} dB", "mostly removed")
compare("Aliasing noise with one derivative", f"{noise(stacks['With the derivative'], truth):.1f} dB", "-")
for order, verdict in enumerate(("remains", "eliminated", "suppressed")):
    compare(
        f"Noise within 20 % of Nyquist, {order} derivatives",
        f"{noise(stack(offsets, order), truth, 0.2):.1f} dB",
        verdict,
    )
for name, few, verdict in (
    ("offset", 1200 * (np.arange(9) + 0.5) / 9, "worse"),
    ("offset squared", even_squares(9), "optimal"),
):
    compare(
        f"Aliasing noise, 9 offsets uniform in {name}",
        f"{noise(stack(few, 1), unaliased(few)):.1f} dB",
        verdict,
    )
