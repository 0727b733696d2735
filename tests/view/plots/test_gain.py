import numpy as np
import pytest
import xarray as xr

import dmopipe
from dmopipe import DmopipeError
from dmopipe.synthetic import ricker
from dmopipe.view.live import viewer
from dmopipe.view.plots.gain import DisplayGain
from tests.view.stores import drawn, panels

TIMES = 0.004 * np.arange(751)
EVENTS = np.array([0.12, 0.4, 0.9, 1.4, 2.1, 2.6])
PEAKS = np.rint(EVENTS / 0.004).astype(int)


def display_gain(values, interval):
    times = interval * np.arange(values.shape[-1])
    return DisplayGain.of("auto", [(values, times)]).apply(values, times)


def section(events=EVENTS, noise=0.05, power=0.0, dip=0.0):
    """Sixty traces of unit events in noise, all fading as a power of time."""
    times = TIMES - dip * np.linspace(0, 1, 60)[:, None]
    traces = sum(ricker(times - event, 25) for event in events)
    traces = traces + noise * np.random.default_rng(0).standard_normal(traces.shape)
    return (traces * np.maximum(TIMES, 0.1) ** -power).astype(np.float32)


def line(traces):
    coords = {"inline": [1], "crossline": np.arange(len(traces)) + 1, "time": TIMES}
    return xr.Dataset({"amplitude": (tuple(coords), traces[None])}, coords)


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_fading_events_come_out_alike_despite_noisy_traces(power, unit):
    traces = section(power=power) * np.float32(unit)
    traces[::12, 600:] = 1e3 * unit
    peaks = np.median(display_gain(traces, 0.004)[:, PEAKS], axis=0)
    assert peaks.max() < 4 * peaks.min()


@pytest.mark.parametrize("noise", [0, 0.001, 0.1, 1])
@pytest.mark.parametrize("dip", [0, 0.8])
@pytest.mark.parametrize("events", [EVENTS, [0.3], [0.25, 2.0]])
def test_a_balanced_section_is_left_alone_with_its_empty_zones(events, dip, noise):
    traces = section(events, noise, dip=dip)
    assert display_gain(traces, 0.004) is traces


def test_the_gain_stops_growing_at_the_last_event():
    gained = display_gain(section(EVENTS[:3], noise=0, power=2) + 1e-3, 0.004)
    assert gained[0, PEAKS[2]] > 0.3 * gained.max() and gained[:, 300:].max() < 0.01 * gained.max()


@pytest.mark.parametrize("choice", ["auto", "agc", -1.5])
@pytest.mark.parametrize("traces", [np.zeros((3, 751)), np.ones((1, 1)), np.full((2, 5), np.nan)])
def test_any_panel_can_be_gained(choice, traces):
    times = TIMES[: traces.shape[1]] - 0.008
    gained = DisplayGain.of(choice, [(traces, times)]).apply(traces, times)
    assert (np.isfinite(gained) == np.isfinite(traces)).all()


def test_panels_share_one_gain_which_the_picture_states():
    first, second = section(power=2), section(power=3) / 20
    figure = dmopipe.plot([line(first), line(second)])
    np.testing.assert_allclose(drawn(figure, 0) / first.T, drawn(figure, 1) / second.T, rtol=1e-5)
    decibels = 20 * np.log10(drawn(figure)[-1, 0] / first[0, -1])
    assert decibels > 40 and f"display gain of {decibels:.0f} dB" in figure.axes[-1].get_ylabel()


def test_a_clip_is_an_amplitude_and_other_gains_are_as_asked():
    traces = section(power=2)
    for options in ({"clip": 3.0}, {"gain": "None"}, {"gain": 0}):
        figure = dmopipe.plot(line(traces), **options)
        np.testing.assert_array_equal(drawn(figure), traces.T)
        assert figure.axes[-1].get_ylabel() == "Amplitude"
    figure = dmopipe.plot(line(traces), gain="2", clip=3.0, time=(0.2, 3))
    np.testing.assert_allclose(drawn(figure), section()[:, 50:].T, rtol=1e-5)
    assert panels(figure)[0].images[0].get_clim() == (-3, 3)
    waves = np.outer([1, 1000], np.sin(150 * TIMES) * np.exp(-TIMES))
    assert np.abs(drawn(dmopipe.plot(line(waves), gain="agc"))[100:600]).mean(axis=0) == pytest.approx(
        1, abs=0.03
    )


@pytest.mark.parametrize(
    "options",
    [{"gain": "loud"}, {"gain": 40}, {"gain": np.nan}, {"gain": "agc", "clip": 1}, {"gain": 2, "fold": True}],
)
def test_an_impossible_gain_is_refused(options):
    with pytest.raises(DmopipeError, match="gain"):
        dmopipe.plot(line(section()), **options)


def test_the_viewer_keeps_its_gain_for_a_deep_time_slice(monkeypatch):
    traces = section(power=2)
    cube = xr.concat([line(traces), line(traces).assign_coords(inline=[2])], "inline")
    figures = []
    monkeypatch.setattr(viewer.style, "render", lambda figure: figures.append(figure) or b"")
    upper, lower, *_ = viewer.viewer(cube).children
    upper.children[3].value, upper.children[0].value = 2.1, "time"
    assert drawn(figures[-1]).mean() > panels(figures[-1])[0].images[0].get_clim()[1] / 2
    lower.children[-1].value = False
    np.testing.assert_array_equal(drawn(figures[-1])[0], traces[:, PEAKS[4]])
