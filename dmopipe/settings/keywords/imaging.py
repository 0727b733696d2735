"""The settings of `dmo`, and of the verbs that share some of them.

A store made before a setting existed counts as made with its default, so a new default must change nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from dmopipe.engines.choice import ENGINES
from dmopipe.operators import OPERATORS
from dmopipe.settings.checks import above, number, numbers, path, rises, rows, such_that
from dmopipe.settings.declaring import Setting, declared
from dmopipe.settings.keywords.reading import Reading
from dmopipe.settings.keywords.running import Cluster, Path, Writing
from dmopipe.velocity import ETA_LIMITS, ETA_REMEDY

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

    from dmopipe.steps.velan import VelocityAnalysis

    Velocity = float | Path | ArrayLike | dict[Any, Any] | xr.Dataset | VelocityAnalysis

Numbers = Sequence[float] | str | None
Rows = Sequence[Sequence[float]] | str | None

ITERATIONS = 20
MAX_CLASSES = 1000  # of offset, and of azimuth
_LENGTH, _SPEED = "m or ft", "m/s or ft/s"  # as the survey has them
_ANY, _DISTANCE, _COUNT = number(), number(0), number(1, MAX_CLASSES, whole=True)
_LINE = such_that(_ANY, float.is_integer)
_MIDPOINTS = "from the midpoints"
_FORMS = (
    "a number, or a table of time,vrms or time,vint or depth,vint; in Python also (time, vrms) pairs or picks"
)


def _velocity(value: Any) -> Any:
    from dmopipe.formats.tables.velocity_picks import as_velocity

    value = as_velocity(value)
    return value if isinstance(value, str | tuple) else _ANY(value)


def _columns(value: Any) -> tuple[str, ...]:
    from dmopipe.formats.tables.velocity_columns import VOCABULARY

    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not VOCABULARY.is_header([str(name) for name in names]):
        raise ValueError
    return tuple(str(name).strip() for name in names)


_COLUMNS = Setting(
    "What the columns of the velocity table hold, in order; any other name skips one.",
    "NAME,...",
    otherwise="as its header says",
    check=_columns,
    remedy="a name for each column, with a time or depth and a velocity, such as cdp,skip,time_ms,vrms",
)
_ETA = Setting(
    "Anisotropy: effective eta with rms velocities, interval eta with interval ones. 0 is isotropic.",
    "ETA",
    otherwise="the eta column of the velocity table, or 0",
    check=number(*ETA_LIMITS),
    remedy=ETA_REMEDY + ", or an eta column in the velocity table",
)


class Grid(TypedDict, total=False):
    velocity: Annotated[
        "Velocity | None",
        Setting(
            f"For NMO: {_FORMS}.",
            "V",
            unit=_SPEED,
            check=_velocity,
            remedy="a number such as 2500, or the path of a velocity table",
        ),
    ]
    velocity_columns: Annotated[Sequence[str] | str | None, _COLUMNS]
    eta: Annotated[float | None, _ETA]
    bin: Annotated[
        float | Numbers,
        Setting(
            "Bin size along the inlines, and across them.",
            "DX[,DY]",
            unit=_LENGTH,
            otherwise=_MIDPOINTS,
            check=numbers(number(1e-3, 1e6), 1, 2),
            remedy="one or two positive sizes, such as 25 or 12.5,25",
        ),
    ]
    origin: Annotated[
        Numbers,
        Setting(
            "Centre of the first bin.",
            "X,Y",
            unit=_LENGTH,
            otherwise=_MIDPOINTS,
            check=numbers(_ANY, 2, 2),
            remedy="X,Y of the centre of the first bin",
        ),
    ]
    azimuth: Annotated[
        float | None,
        Setting(
            "Direction of the inlines, clockwise from north.",
            unit="degrees",
            otherwise=_MIDPOINTS,
            check=number(-360, 360),
        ),
    ]
    corners: Annotated[
        Rows,
        Setting(
            "Corners of your own grid: three or four, or two for a line.",
            "IL,XL,X,Y",
            check=such_that(rows(_LINE, _LINE, _ANY, _ANY), lambda points: len(points) >= 2),
            remedy="three or four points INLINE,CROSSLINE,X,Y (two for a line), with whole line numbers",
            repeats=True,
        ),
    ]
    header_grid: Annotated[
        bool, Setting("Take the grid from the inline and crossline numbers at bytes 189 and 193.")
    ]


class Operator(TypedDict, total=False):
    operator: Annotated[
        str | None,
        Setting(
            "; ".join(f"{name}: {entry.help}" for name, entry in OPERATORS.items()) + ".",
            "NAME",
            default="squeezed",
            choices=OPERATORS,
        ),
    ]
    engine: Annotated[str | None, Setting("What applies the operator.", default="slice", choices=ENGINES)]
    squeeze: Annotated[
        float | None,
        Setting(
            "The factor S of squeezed.",
            "S",
            otherwise="fitted to the exact operator",
            check=above(0),
            remedy="a factor such as 0.6, or leave it out to have it fitted",
        ),
    ]
    weight: Annotated[
        str | None,
        Setting("Amplitude along the operator.", default="black", choices=("black", "gardner", "beasley")),
    ]


class Gathers(TypedDict, total=False):
    offset_edges: Annotated[
        Numbers,
        Setting(
            "Make gathers with these edges of offset classes, not a stack.",
            "A,B,...",
            unit=_LENGTH,
            check=such_that(numbers(_DISTANCE, 2, MAX_CLASSES + 1), rises),
            remedy=f"2 to {MAX_CLASSES + 1} rising offsets, none negative, such as 0,500,1000",
        ),
    ]
    offset_classes: Annotated[
        int | None, Setting("Make gathers with N classes, uniform in offset squared.", "N", check=_COUNT)
    ]
    azimuth_sectors: Annotated[
        int | None,
        Setting(
            "Make gathers with N sectors of azimuth, the first centred on north.",
            "N",
            default=1,
            check=_COUNT,
        ),
    ]
    remove_nmo: Annotated[
        bool | None,
        Setting("Put the moveout back into gathers, for velocity analysis elsewhere.", default=False),
    ]
    split: Annotated[
        str | None,
        Setting(
            "How to cut the job into blocks; auto takes the fastest.",
            default="auto",
            choices=("auto", "time", "space", "both"),
        ),
    ]


class Corrections(TypedDict, total=False):
    offset_range: Annotated[
        Numbers,
        Setting(
            "Use only these offsets.",
            "MIN,MAX",
            unit=_LENGTH,
            check=such_that(numbers(_DISTANCE, 2, 2), lambda ends: ends[0] <= ends[1]),
            remedy="MIN,MAX, neither negative, such as 100,3000",
        ),
    ]
    stretch_mute: Annotated[
        float | None,
        Setting(
            "Largest recorded time over NMO time.",
            "RATIO",
            default=1.5,
            check=above(1, 20),
            remedy="the largest recorded time over NMO time, above 1 and up to 20 (1.3 for 30 %)",
        ),
    ]
    top_mute: Annotated[
        Rows,
        Setting(
            "Mute before these recorded times, in seconds; linear between.",
            "OFFSET:TIME,...",
            check=such_that(
                lambda pairs: tuple(sorted(rows(_DISTANCE, _DISTANCE)(pairs))),
                lambda pairs: rises(offset for offset, _ in pairs),
            ),
            remedy="OFFSET:SECONDS pairs at different offsets, such as 0:0.1,3000:1.4",
        ),
    ]
    fmax: Annotated[
        float | None,
        Setting(
            "Highest frequency that must pass; lower is faster.",
            unit="Hz",
            otherwise="80 % of Nyquist",
            check=number(1),
            remedy="a frequency of 1 Hz or more",
        ),
    ]
    statics: Annotated[bool | None, Setting("Apply the statics in the trace headers.", default=False)]
    statics_table: Annotated[
        Path | None,
        Setting("Statics and gains of the stations. A static is added to times.", "FILE", check=path),
    ]
    flip_statics: Annotated[
        bool | None,
        Setting("Subtract the table's statics, or else the headers', as sustatic does.", default=False),
    ]
    nmo_applied: Annotated[bool | None, Setting("The input is already NMO-corrected.", default=False)]
    divergence: Annotated[bool | None, Setting("Correct the input for spherical spreading.", default=False)]


class Datum(TypedDict, total=False):
    datum: Annotated[
        float | None,
        Setting(
            "Elevation of time zero. Without a table, asks for elevation statics.",
            "ELEVATION",
            unit=_LENGTH,
            check=_ANY,
            remedy="an elevation, such as 400",
        ),
    ]
    replacement_velocity: Annotated[
        float | None,
        Setting(
            "The velocity between the ground and the datum.",
            "V",
            unit=_SPEED,
            check=above(0),
            remedy="a velocity such as 2000",
        ),
    ]


class Inversion(TypedDict, total=False):
    least_squares: Annotated[
        bool | None,
        Setting("Iterate until the cube explains the traces; for irregular surveys.", default=False),
    ]
    iterations: Annotated[
        int | None,
        Setting(
            "The most iterations of least squares, which stops by itself before it fits noise.",
            "N",
            otherwise=str(ITERATIONS),
            check=number(1, 200, whole=True),
        ),
    ]


class Stacking(Grid, Operator, Gathers, Corrections, Datum, Inversion):
    """All that describes a cube."""


def in_catalogs(setting: Setting) -> bool:
    """A catalog entry may give these, so their keywords default to None, and switches have a --no- flag."""
    return declared(Stacking).get(setting.keyword) == setting


class Planning(Stacking, Cluster):
    pass


class Dmo(Stacking, Writing):
    pass


class Process(Grid, Datum, Reading, Writing):
    pass


class _Medium(TypedDict, total=False):
    velocity_columns: Annotated[Sequence[str] | str | None, _COLUMNS]
    eta: Annotated[float | None, replace(_ETA, otherwise="as the stack had it, or the table's eta column")]


class Migrate(_Medium, Writing):
    velocity: Annotated["Velocity", Setting(f"As for dmo: {_FORMS}.", "V", unit=_SPEED)]


class Model(_Medium, Writing, total=False):
    velocity: Annotated[
        "Velocity | None", Setting(f"As for dmo: {_FORMS}.", "V", unit=_SPEED, otherwise="as the cube had it")
    ]


class Adjoint(Grid, total=False):
    operator: Annotated[
        str | None,
        Setting("The DMO to invert.", "NAME", default="squeezed", choices=("ellipse", "squeezed", "shifted")),
    ]
    offset_edges: Annotated[Numbers, declared(Gathers)["offset_edges"]]
    stretch_mute: Annotated[float | None, declared(Corrections)["stretch_mute"]]
    fmax: Annotated[float | None, declared(Corrections)["fmax"]]
