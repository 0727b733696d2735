"""A small raw line, with all that `process` must find and undo."""

from dmopipe.geometry.sampling import Sampling
from dmopipe.synthetic import Line, Medium, Plane, Synthetic
from dmopipe.synthetic.near_surface import NearSurface
from dmopipe.synthetic.noise import FieldNoise

RAW = Synthetic(
    Line(120, 12.5, tuple(range(50, 1201, 50))),
    Medium(2600.0),
    (Plane(0.5), Plane(0.8, dip=25), Plane(1.1)),
    Sampling(0.0, 0.004, 351),
    frequency=25.0,
    surface=NearSurface(hills=25.0, weathering=0.004, coupling=0.2),
    spreading=True,
    field=FieldNoise(),
)
