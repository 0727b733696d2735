"""Internal. Analytic surveys with known answers."""

from dmopipe.synthetic.earth import Diffractor, Event, Medium, Plane
from dmopipe.synthetic.layouts import Land, Layout, Line
from dmopipe.synthetic.survey import Synthetic, ricker

__all__ = ["Diffractor", "Event", "Land", "Layout", "Line", "Medium", "Plane", "Synthetic", "ricker"]
