"""The survey of `dmopipe demo`: raw land shots over conflicting dips."""

from dmopipe.geometry.sampling import Sampling
from dmopipe.synthetic.earth import Diffractor, Medium, Plane
from dmopipe.synthetic.layouts import Land
from dmopipe.synthetic.near_surface import NearSurface
from dmopipe.synthetic.noise import FieldNoise
from dmopipe.synthetic.survey import Synthetic

# The flat events are for velocities and statics; NMO alone loses the two steep ones. The bins are
# small enough that those are not aliased.
DEMO_SURVEY = Synthetic(
    Land((10, 100), bin=15.0, max_planned_offset=1200.0, line_spacing=7, scatter=1.5),
    Medium(2400.0),
    (
        Plane(0.42, amplitude=0.9),
        Plane(0.68, amplitude=-0.9),
        Plane(1.08, dip=2),
        Plane(0.84, dip=46, azimuth=90, amplitude=0.9),
        Plane(0.84, dip=42, azimuth=270, amplitude=0.9),
        Diffractor(0.53, x=-40.0, amplitude=0.6),
    ),
    Sampling(0.0, 0.004, 331),
    frequency=22.0,
    centre=(512_340.0, 4_271_560.0),
    surface=NearSurface(hills=40.0, weathering=0.004, coupling=0.2, reversed=0.02),
    spreading=True,
    field=FieldNoise(),
)
