"""The chapters of a report that describe a cube."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from dmopipe.errors import DmopipeError, without_remedy
from dmopipe.geometry.window import Window
from dmopipe.store.cube import Cube
from dmopipe.store.survey import Survey
from dmopipe.surveys.gridding import describe_grid
from dmopipe.surveys.summary import summary_of_store
from dmopipe.view import html
from dmopipe.view.plots import style
from dmopipe.view.plots.cuts import Choice, Cut, draw_cuts, mean_of_classes, read_cut, shared_gain
from dmopipe.view.plots.footprint import SMOOTHING, draw_footprints, footprint
from dmopipe.view.plots.misfit import draw_misfit
from dmopipe.view.plots.volume import Volume, middle
from dmopipe.view.report.field import elevation_chapter, record_chapter, statics_chapter
from dmopipe.view.report.origins import WithoutDmo, statics_of, survey_of
from dmopipe.view.report.survey import figure, survey_chapters

_READ_BYTES = 250 * 10**6  # of the cube, for each panel
_GATE_SECONDS = 0.024  # either side of the time at which the footprint is measured
_FOOTPRINT_BINS = 300  # along a side; the pattern of more would be too fine to see
_DRAWN_FUNCTIONS = 200


class CubeChapters:
    """Iterating gives the HTML. What cannot be shown is said in its place."""

    def __init__(self, cube: Cube, inline: int | None, crossline: int | None, time: float | None) -> None:
        self.cube, self.after = cube, Volume.of_cube(cube)
        self.inline = self.after.inlines[cube.grid.shape[0] // 2] if inline is None else inline
        self.crossline = self.after.crosslines[cube.grid.shape[1] // 2] if crossline is None else crossline
        if time is None:
            section = read_cut(self.after, Choice(self.inline), _READ_BYTES)
            strength = np.median(np.abs(section.gained(shared_gain([section])).values), axis=0)
            time = self.after.times[strength.argmax()]
        self.time = time
        # A plane that does not exist is refused before the slow work.
        *_, self.sample = (
            self.after.locate(name, getattr(self, name)).start for name in ("inline", "crossline", "time")
        )

        self.survey: Survey | None = None
        self.plain: WithoutDmo | None = None
        self.lacking = ""
        try:
            self.survey = survey_of(cube)
            self.plain = WithoutDmo.of(cube, self.survey)
        except DmopipeError as error:
            self.lacking = without_remedy(error)
        self.compares = self.plain is not None and cube.attrs["job"]["operator"] != "none"
        if self.compares:
            self.after = replace(self.after, name="After DMO")

    def __iter__(self) -> Iterator[Markup]:
        grid = describe_grid(self.cube.grid, self.cube.units)
        notes = [note for note in self.cube.attrs.get("notes", ()) if not note.endswith(grid)]
        rows = summary_of_store(self.cube.url, "cube").rows()
        yield html.facts([*rows, *(("Note", note) for note in notes)])
        if self.lacking and "survey" in self.cube.attrs:
            parts = "The planes before DMO" if self.survey else "The survey and the planes before DMO"
            yield html.tag("p", f"{parts} are not shown: {self.lacking}.", kind="alert")

        yield html.tag("h2", "Sections and time slices")
        yield self._plane("Inline", Choice(inline=self.inline))
        if not self.after.is_line:
            yield self._plane("Crossline", Choice(crossline=self.crossline))
            yield self._plane("Time slice", Choice(time=self.time))
        if self.after.classes > 1:
            yield self._plane("Gather", Choice(self.inline, self.crossline))
        yield html.tag("h2", "Fold")
        fold = read_cut(replace(self.after, name="Cube"), Choice(fold=True), _READ_BYTES)
        yield self._draw([fold], "Fold map")
        yield html.tag("h2", "Acquisition footprint")
        yield self._footprint()
        if course := self.cube.attrs.get("least_squares"):
            yield html.tag("h2", "Least squares")
            yield figure(draw_misfit(course["misfit"]), "Misfit", f"It stopped because {course['stopped']}.")
        if "operator_velocity" in self.cube.attrs:
            yield html.tag("h2", "Velocities")
            floating = "floating_datum_time" in self.cube.attrs
            yield figure(self._velocities(), "Velocities", "Times are from the floating datum." * floating)
        moves = self.plain.job.statics if self.plain else None
        if table := moves.table if moves else statics_of(self.cube):
            yield from statics_chapter(table, self.cube.units)
        if self.survey:
            yield from record_chapter(self.survey)
            yield from survey_chapters(self.survey, self.cube.grid)
            if not table:
                yield from elevation_chapter(self.survey)

    def _plane(self, name: str, choice: Choice) -> Markup:
        caption = ""
        if self.plain and self.compares:
            try:
                before = read_cut(self.plain.volume(self.after), choice, _READ_BYTES, self.plain.crop)
            except DmopipeError as error:
                caption = _without_before(error)
            else:
                return self._draw([before, read_cut(self.after, choice, _READ_BYTES, self.plain.crop)], name)
        return self._draw([read_cut(self.after, choice, _READ_BYTES)], name, caption)

    def _draw(self, cuts: list[Cut], name: str, caption: str = "") -> Markup:
        return figure(draw_cuts(cuts), f"{name}, before and after DMO" if len(cuts) > 1 else name, caption)

    def _footprint(self) -> Markup:
        after, half = self.after, round(_GATE_SECONDS / self.cube.sampling.interval)
        gate = range(max(self.sample - half, 0), min(self.sample + half + 1, len(after.times)))
        rows, columns = (middle(span, _FOOTPRINT_BINS) for span in (after.whole.rows, after.whole.columns))
        window = after.affordable(Window(rows, columns, gate), _READ_BYTES)
        caption = (
            f"Rms amplitude from {after.times[gate[0]]:.3f} to {after.times[gate[-1]]:.3f} s, relative to "
            f"the median of {SMOOTHING} bins each way. A regular pattern is footprint; the rest is geology "
            "and noise. "
        )
        images = {}
        if self.plain and self.compares:
            try:
                cropped = self.plain.crop(window)
                images["Before DMO"], window = self.plain.volume(after).read(cropped), cropped
            except DmopipeError as error:
                caption += _without_before(error)
        images[after.name] = after.read(window)
        ripples = {name: footprint(mean_of_classes(image, 2)) for name, image in images.items()}
        return figure(draw_footprints(ripples, after, window), "Acquisition footprint", caption)

    def _velocities(self) -> Figure:
        picture, ax = style.new_figure(size=(6.5, 4.6))
        stored = self.cube.attrs["operator_velocity"]
        times, rms = np.array(stored["time"]), np.array(stored["vrms"])
        if self.plain:
            field = self.plain.job.imaging.velocity
            some = field.functions[:: len(field.functions) // _DRAWN_FUNCTIONS + 1]
            if not field.is_uniform:
                curves = np.transpose([function.rms(times) for function in some])
                lines = ax.plot(curves, times, color=style.PALE_BLUE, lw=0.7)
                lines[0].set_label(f"Rms for NMO, at {len(field.functions):,} places")
            picks = [np.c_[each.velocities, each.times] for each in some if each.form == "rms"]
            if picks and isinstance(self.cube.attrs["velocity"], str):
                ax.plot(*np.vstack(picks).T, ".", color=style.INK, markersize=4, label="Picks", zorder=3)
        squares = np.diff(rms**2 * np.maximum(times, 0)) / np.diff(times)  # Dix
        interval, between = np.sqrt(np.where(squares > 0, squares, np.nan)), (times[1:] + times[:-1]) / 2
        ax.plot(rms, times, color=style.BLUE, label="Rms of the operator", lw=2.2)
        ax.plot(interval, between, "--", color=style.RED, label="Interval")
        slowest, fastest = ax.get_xlim()
        ax.set(xlim=(0.95 * slowest, 1.05 * fastest), ylim=style.span(times)[::-1])
        ax.legend(fontsize=9)
        style.label(ax, "", f"Velocity ({self.cube.units}/s)", "Time (s)")
        return picture


def _without_before(error: DmopipeError) -> str:
    return f"Not shown before DMO: {without_remedy(error)}."
