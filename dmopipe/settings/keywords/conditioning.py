"""The conditioning steps, in the order in which they run.

To add one, write processing/conditioning/NAME.py, whose class checks its numbers, and declare NAME here.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from dmopipe.settings.declaring import Setting
from dmopipe.settings.keywords.running import Writing

if TYPE_CHECKING:
    from dmopipe.processing.conditioning.function import Batch
    from dmopipe.settings.keywords.imaging import Velocity

Numbers = float | Sequence[float] | Sequence[Sequence[float]] | str | bool | None


class Steps(TypedDict, total=False):
    despike: Annotated[
        Numbers, Setting("Replace samples that exceed those around them by this ratio; auto is 6.", "RATIO")
    ]
    hum: Annotated[
        Numbers, Setting("Subtract this frequency and its harmonics from the traces that hum.", "HZ[,HZ...]")
    ]
    ground_roll: Annotated[
        Numbers, Setting("Attenuate loud energy that is slower than V and lower than HZ.", "V,HZ[,RATIO]")
    ]
    mute: Annotated[
        Numbers, Setting("Zero the first breaks: all before these times, in seconds.", "OFFSET:TIME,...")
    ]
    kill_noisy: Annotated[
        Numbers,
        Setting("Kill traces whose median absolute amplitude in their later half is above this.", "LEVEL"),
    ]
    tpow: Annotated[Numbers, Setting("Multiply by time to the power P.", "P")]
    spreading: Annotated[
        "Velocity | bool | None",
        Setting("Undo spherical spreading, for a velocity or a table as for dmo.", "V"),
    ]
    decon: Annotated[
        Numbers,
        Setting(
            "Deconvolve: spiking, or predictive with a gap. Seconds, and prewhitening; auto is 0.12,0,0.1.",
            "LENGTH[,GAP[,PERCENT]]",
        ),
    ]
    bandpass: Annotated[
        Numbers,
        Setting("Pass F2 to F3 with zero phase, and nothing below F1 or above F4.", "F1,F2,F3,F4", unit="Hz"),
    ]
    resample: Annotated[Numbers, Setting("Change the sample interval, with an anti-alias filter.", unit="s")]
    function: Annotated[
        "Callable[[Batch], Any] | None",
        Setting(
            "Your own step. It gets a batch with the arrays amplitude (trace, sample), time, delay, source, "
            "receiver and offset, and returns new amplitudes of the same shape.",
            python_only=True,
        ),
    ]
    agc: Annotated[
        Numbers,
        Setting("The window of automatic gain control; auto is 0.5. Loses relative amplitude.", unit="s"),
    ]
    balance: Annotated[
        Numbers, Setting("Scale every trace to this rms; auto is 1. Loses relative amplitude.", "RMS")
    ]
    cut: Annotated[Numbers, Setting("Keep only these times.", "START,END", unit="s")]


class Condition(Steps, Writing):
    pass
