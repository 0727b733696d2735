"""Hale and Artley (1991), Squeezing dip moveout for depth-variable velocity: Figures 2, 4 and 6.

Usage: python workflows/papers/hale_artley.py [FOLDER]
"""

import numpy as np
from common import compare, keep
from five_reflectors import SURVEY, draw, gather, recorded, residuals

from dmopipe.operators.squeezed import Squeezed
from dmopipe.view.plots.operators import draw_operators

velocity = SURVEY.medium.function()
keep(draw_operators(velocity, time=2.4, offset=3000, duration=SURVEY.sampling.end), "hale-artley-operators")
compare("Squeeze function at 2.4 s", f"{velocity.gamma(np.array(2.4)):.3f}", "under 1")
fitted = Squeezed.fitted(velocity, max_offset=3000, duration=SURVEY.sampling.end, is_line=True)
compare("Best squeeze factor S at 2.4 s", f"{fitted.factor(2.4):.2f}", "0.4; 0.6 is acceptable")

gathers = {
    "Recorded": recorded().amplitude,
    "NMO": gather("none"),
    "Ellipse": gather("ellipse", "fk"),
    "Squeezed, S = 0.6": gather("squeezed", "fk", 0.6),
    "Squeezed, S = 0.4": gather("squeezed", "fk", 0.4),
}
keep(draw(gathers), "hale-artley-gathers")
verdicts = {
    "Ellipse": "goes too far",
    "Squeezed, S = 0.6": "slight errors",
    "Squeezed, S = 0.4": "better still",
}
for name, verdict in verdicts.items():
    compare(f"{name}: 60, 75, 90 degrees at 3 km", residuals(gathers[name]), verdict)
