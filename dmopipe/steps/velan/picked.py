"""The picks of one pass, and the forms in which they are handed on."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from dmopipe.planning.job.prepared import Job
from dmopipe.processing.picking.smoothing import straight_trend
from dmopipe.velocity.field import VelocityField
from dmopipe.velocity.function import VelocityFunction

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Picked:
    """The result of the last pass, at the places that have traces. Without events it is the start."""

    job: Job  # of that pass
    bins: np.ndarray  # (place, 2)
    halves: np.ndarray  # (place,) bins either side, in the supergather
    times: np.ndarray
    events: list[np.ndarray]  # the PICK records of each place
    start: np.ndarray  # (place, time)
    velocities: np.ndarray  # (place, time) rms
    errors: np.ndarray  # (place, time) share of the velocity within which the truth should lie
    etas: np.ndarray | None = None  # (place, time) effective; picking leaves them as they start
    eta_errors: np.ndarray | None = None  # (time,) if they were scanned for
    settled: bool = False

    @property
    def count(self) -> int:
        """Of events."""
        return sum(map(len, self.events))

    @property
    def positions(self) -> np.ndarray:
        return self.job.imaging.grid.to_map(self.bins).round(2)

    @property
    def numbers(self) -> np.ndarray:
        """Inline and crossline (place, 2)."""
        grid = self.job.imaging.grid
        return self.bins * grid.step + grid.first

    @property
    def field(self) -> VelocityField:
        """The picks, for the next pass."""
        functions = [VelocityFunction.from_rms(self.times, row) for row in self.velocities]
        means = self.velocities.mean(axis=0), self.start.mean(axis=0)
        trend = VelocityFunction.from_rms(
            self.times, straight_trend(np.concatenate(self.events), self.times, *means)
        )
        if self.etas is not None:
            functions = [function.with_eta(row) for function, row in zip(functions, self.etas, strict=True)]
            trend = trend.with_eta(self.etas.mean(axis=0))
        return replace(VelocityField.at(self.positions, functions), trend=trend)

    @property
    def error(self) -> float:
        """The median of the errors at the events."""
        return float(np.median(self.at_events(self.errors)))

    @property
    def change(self) -> float:
        """The share of the start within which the picks lie, at nine events in ten."""
        return float(np.quantile(self.at_events(np.abs(self.velocities / self.start - 1)), 0.9))

    def at_events(self, values: np.ndarray) -> np.ndarray:
        """Values (place, time) at the place and time of each event."""
        pairs = zip(self.events, values, strict=True)
        return np.concatenate([np.interp(events["time"], self.times, row) for events, row in pairs])

    def table(self) -> str:
        """CSV for `dmo --velocity`, which places the picks by x and y and so works on any grid.

        The units have a column, so that the titles are plain names for any program.
        """
        lines = ["inline,crossline,x,y,units,error,time,vrms"]
        for place, ((inline, crossline), (x, y)) in enumerate(zip(self.numbers, self.positions, strict=True)):
            where = f"{inline},{crossline},{x:.2f},{y:.2f},{self.job.survey.units}"
            rows = zip(self.errors[place], self.times, self.velocities[place], strict=True)
            lines += [f"{where},{error * speed:.1f},{time:g},{speed:.1f}" for error, time, speed in rows]
        if self.etas is not None:
            cells = ["eta", *(f"{eta:.4f}" for eta in self.etas.flat)]
            lines = [f"{line},{cell}" for line, cell in zip(lines, cells, strict=True)]
        return "\n".join(lines) + "\n"

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        units = self.job.survey.units
        (inline, crossline), (x, y) = self.numbers.T, self.positions.T
        speeds = {"vrms": self.velocities, "error": (self.errors * self.velocities).round(1)}
        both = ("place", "time")
        variables: dict[str, tuple] = {
            name: (both, values, {"units": f"{units}/s"}) for name, values in speeds.items()
        }
        if self.etas is not None:
            variables["eta"] = (both, self.etas)
        if self.eta_errors is not None:
            variables["eta_error"] = ("time", self.eta_errors.round(3))
        return xr.Dataset(
            variables,
            coords={
                "time": ("time", self.times, {"units": "s"}),
                "inline": ("place", inline),
                "crossline": ("place", crossline),
                "x": ("place", x, {"units": units}),
                "y": ("place", y, {"units": units}),
            },
        )
