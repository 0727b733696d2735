"""Surveys with exact answers: a layout of stations over a medium with events (planes and diffractors)."""

from dmopipe.synthetic.earth import Diffractor, Event, Medium, Plane
from dmopipe.synthetic.layouts import Land, Layout, Line
from dmopipe.synthetic.near_surface import NearSurface
from dmopipe.synthetic.noise import FieldNoise
from dmopipe.synthetic.survey import Synthetic, ricker

__all__ = [
    "Diffractor",
    "Event",
    "FieldNoise",
    "Land",
    "Layout",
    "Line",
    "Medium",
    "NearSurface",
    "Plane",
    "Synthetic",
    "ricker",
]
