"""A notebook widget that scrolls through a cube, reading one plane at a time."""

from typing import Any

from dmopipe.errors import DmopipeError
from dmopipe.view import html
from dmopipe.view.live.widgets import load_widgets
from dmopipe.view.plots import style
from dmopipe.view.plots.cuts import Choice, draw_cuts, read_cut, shared_gain
from dmopipe.view.plots.gain import DisplayGain
from dmopipe.view.plots.volume import Volume, listed

_READ_BYTES = 500 * 10**6  # for each plane, so that a step is quick


def viewer(cubes: Any) -> Any:
    """A widget that scrolls through the inlines, crosslines and time slices of a cube of any size.

    The scale and the display gain stay fixed while you scroll. Of a plane too large to read quickly it shows
    the middle; the range sliders move to any other part.

    Parameters
    ----------
    cubes : path, URL or Dataset, or a list of them
        Several are shown side by side.

    Examples
    --------
    >>> widget = dmopipe.viewer("cube.zarr")
    """
    widgets = load_widgets("the viewer")
    if not (cubes := listed(cubes)):
        raise DmopipeError("viewer() is given no cube; give a path, a URL or a Dataset")
    return _Viewer(widgets, [Volume.of(cube) for cube in cubes]).box


class _Viewer:
    def __init__(self, widgets: Any, volumes: list[Volume]) -> None:
        first = volumes[0]
        self.volumes = volumes
        self.axes = {"inline": first.inlines, "crossline": first.crosslines, "time": first.times}
        middles = [read_cut(volume, Choice(), _READ_BYTES) for volume in volumes]
        # The gain and the clip, with the automatic gain off and on.
        self.scales = [
            (gain, gain.clip(*(cut.gained(gain).values for cut in middles)))
            for gain in (DisplayGain(), shared_gain(middles))
        ]

        # Each kind of plane, and the axes on which it has one place rather than a range.
        planes = {"Inline": "inline", "Crossline": "crossline", "Time slice": "time"}
        planes = {"Line": "inline"} if first.is_line else planes
        if first.classes > 1:
            planes["Gather"] = "inline crossline"
        self.plane = widgets.ToggleButtons(options=planes)
        self.places, self.ranges = {}, {}
        for name, axis in self.axes.items():
            options = [(f"{value:.10g}", value) for value in axis.round(9).tolist()]
            title = "Time (s)" if name == "time" else name.title()
            shared = {"options": options, "description": title, "continuous_update": False}
            self.places[name] = widgets.SelectionSlider(
                **shared, index=len(axis) // 2, layout={"width": "60%"}
            )
            self.ranges[name] = widgets.SelectionRangeSlider(**shared, index=(0, len(axis) - 1))
        self.classes = {
            name: widgets.Dropdown(
                options=[("all", None), *((f"{value:.0f}", value) for value in values.tolist())],
                description=name.title(),
            )
            for name, values in (("offset", first.offsets), ("azimuth", first.azimuths))
            if len(values) > 1
        }
        self.gain = widgets.IntSlider(
            0, min=-24, max=24, step=3, description="Gain (dB)", continuous_update=False
        )
        self.levelled = widgets.Checkbox(True, description="Gain with time")
        self.image = widgets.Image(format="png", layout={"max_width": "100%", "align_self": "flex-start"})
        self.problem = widgets.HTML()

        upper = [self.plane, *self.places.values()]
        lower = [*self.ranges.values(), *self.classes.values(), self.gain]
        if self.scales[True][0].text:
            lower.append(self.levelled)
        for control in upper + lower:
            control.observe(self.redraw, "value")
        rows = [widgets.HBox(controls, layout={"flex_flow": "row wrap"}) for controls in (upper, lower)]
        self.box = widgets.VBox([*rows, self.problem, self.image])
        self.redraw()

    def redraw(self, change: object = None) -> None:
        """A callback's error would only reach Jupyter's log, so it takes the picture's place."""
        plane, limits = self.plane.value.split(), {}
        for name, axis in self.axes.items():
            self.places[name].layout.display = None if name in plane and len(axis) > 1 else "none"
            self.ranges[name].layout.display = None if name not in plane and len(axis) > 1 else "none"
            limits[name] = (self.places if name in plane else self.ranges)[name].value
        choice = Choice(**limits, **{name: menu.value for name, menu in self.classes.items()})
        try:
            cuts = [read_cut(volume, choice, _READ_BYTES) for volume in self.volumes]
        except DmopipeError as error:
            self.problem.value = str(html.card(html.tag("p", str(error), kind="alert")))
            self.image.layout.display = "none"
            return
        gain, clip = self.scales[self.levelled.value]
        self.image.value = style.render(draw_cuts(cuts, clip / 10 ** (self.gain.value / 20), 4.8, gain))
        self.problem.value, self.image.layout.display = "", None
