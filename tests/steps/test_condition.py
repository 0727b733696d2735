"""`condition` from survey to survey, its choices, and the pictures of before and after."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import dmopipe
from dmopipe import DmopipeError
from dmopipe.cli import build_app
from dmopipe.settings.keywords.conditioning import Steps
from dmopipe.steps.condition.choosing import check_conditioning, choose_conditioning
from dmopipe.store.survey import Survey
from dmopipe.view.plots.shots import draw_shots, draw_spectra
from tests.processing.conditioning.records import (
    OFFSET,
    TIME,
    applied,
    first_breaks,
    ground_roll,
    hum,
    noise,
    reflections,
)


def stored(amplitude, store):
    """Four shots in turn, each with every fourth offset."""
    shot = np.arange(len(OFFSET)) % 4
    columns = {"source_x": 100.0 * shot, "receiver_x": 100.0 * shot + OFFSET[:, 0], "record": shot + 11}
    columns |= {"source_y": 0.0 * shot, "receiver_y": 0.0 * shot}
    variables = {name: ("trace", values) for name, values in columns.items()}
    dataset = xr.Dataset(variables | {"amplitude": (("trace", "time"), amplitude)}, {"time": TIME})
    dmopipe.write_survey(dataset, store, workers=1)
    return store


def by_offset(survey):
    return survey["amplitude"].values[np.argsort((survey["receiver_x"] - survey["source_x"]).values)]


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    amplitude = reflections(decay=1) + first_breaks() + ground_roll() + hum(60) + noise(0.1)
    amplitude[201] += noise(20, seed=1)[0]
    amplitude[77, 300] = 900
    return stored(amplitude, tmp_path_factory.mktemp("condition") / "raw.zarr")


@pytest.fixture(scope="module")
def automatic(raw):
    return dmopipe.condition(raw, raw.with_name("clean.zarr"), workers=1)


def test_with_no_step_named_the_reflections_come_back_with_their_amplitudes(automatic):
    chosen = automatic.attrs["conditioning"]
    assert list(chosen) == ["despike", "hum", "ground_roll", "mute", "kill_noisy", "tpow", "bandpass"]
    assert automatic.attrs["counts"]["despiked"] == automatic.attrs["counts"]["killed as noisy"] == 1
    result, expected = by_offset(automatic), applied("mute", chosen["mute"], reflections())
    assert np.corrcoef(result.ravel(), expected.ravel())[0, 1] > 0.8
    assert (result * expected).sum() / (expected**2).sum() == pytest.approx(1, abs=0.08)


def test_the_chosen_numbers_as_flags_are_the_same_job_and_other_numbers_are_not(raw, automatic):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in automatic.attrs["conditioning"].items()]
    command = ["condition", str(raw), str(raw.with_name("clean.zarr")), "--workers=1"]
    done = CliRunner().invoke(build_app(), command + flags)
    assert "already holds" in done.output, done.exception
    assert "tpow" in str(CliRunner().invoke(build_app(), [*command, *flags, "--tpow=3"]).exception)


def test_named_steps_run_alone_and_auto_measures_one(raw, tmp_path):
    result = dmopipe.condition(
        raw, tmp_path / "a.zarr", hum="AUTO", cut=(0.4, 1.2), resample=0.008, workers=1
    )
    assert result.attrs["conditioning"] == {"hum": 60.0, "resample": 0.008, "cut": "0.4,1.2"}
    np.testing.assert_allclose(result["time"], 0.4 + 0.008 * np.arange(101))


def test_off_keeps_a_step_out_of_the_automatic_choice(raw, automatic, tmp_path):
    chosen = dmopipe.condition(raw, tmp_path / "a.zarr", tpow="off", workers=1).attrs["conditioning"]
    assert chosen | {"tpow": automatic.attrs["conditioning"]["tpow"]} == automatic.attrs["conditioning"]
    assert "tpow" not in chosen


def test_a_function_and_a_velocity_table_are_steps(raw, tmp_path):
    (tmp_path / "v.csv").write_text("time,vrms\n0,2000\n2,3000\n")
    result = dmopipe.condition(
        raw,
        tmp_path / "a.zarr",
        spreading=tmp_path / "v.csv",
        function=lambda batch: batch.amplitude / batch.offset[:, None],
        workers=1,
    )
    expected = by_offset(dmopipe.open_survey(raw)) * TIME * (2000 + 500 * TIME) ** 2 / 2000 / OFFSET
    np.testing.assert_allclose(by_offset(result), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bandpass": "6,10,120,140"}, "bandpass is .*Nyquist, 125 Hz"),
        ({"bandpass": (60, 10, 6, 80)}, "four rising"),
        ({"bandpass": "10,60"}, r"the low cut \(Hz\), then"),
        ({"hum": 180}, "below Nyquist"),
        ({"agc": 500}, "in seconds"),
        ({"agc": float("nan")}, "agc is nan"),
        ({"resample": 4}, "in seconds"),
        ({"cut": "5,6"}, "within the record, 0 to 2"),
        ({"cut": "auto"}, "the first time to keep"),
        ({"mute": "0:100,1000:600"}, "in seconds"),
        ({"kill_noisy": 1e-9}, "no live trace"),
        ({"spreading": "absent.csv"}, "absent.csv"),
        ({"function": lambda batch: None}, "returned None"),
        ({"function": lambda batch: batch.amplitude * np.nan}, "NaN"),
        ({"function": lambda batch: 1 / 0}, "ZeroDivisionError"),
    ],
)
def test_impossible_settings_cost_no_earlier_output(raw, automatic, keywords, message):
    with pytest.raises(DmopipeError, match=message):
        dmopipe.condition(raw, raw.with_name("clean.zarr"), **keywords, overwrite=True)
    assert Survey.open(raw.with_name("clean.zarr")).fingerprint == automatic.attrs["fingerprint"]


def test_settings_are_checked_without_a_survey():
    check_conditioning({"bandpass": [6, 10, 60, 80], "agc": True, "spreading": "later.csv"}, str)
    with pytest.raises(DmopipeError, match=r"job\.agc is -1"):
        check_conditioning({"agc": -1}, "job.{}".format)
    with pytest.raises(DmopipeError, match="did you mean bandpass"):
        check_conditioning({"band_pass": 1}, str)


def test_for_imaging_spreading_is_left_to_dmo_and_agc_is_for_a_record_that_fades_faster(raw, tmp_path):
    choices = choose_conditioning(Survey.open(raw), for_imaging=True)
    assert choices.decays and not {"tpow", "agc"} & set(choices.settings)
    assert 65 < choices.fmax <= 100
    absorbed = Survey.open(
        stored(applied("bandpass", "8,12,40,60", noise(1)) / (TIME + 0.1) ** 2.5, tmp_path / "a")
    )
    choices = choose_conditioning(absorbed, for_imaging=True)
    assert choices.settings["agc"] == 0.5 and any("AGC" in line for line in choices.lines)
    assert "agc" not in choose_conditioning(absorbed).settings


def test_help_has_every_step_and_loads_no_numerics():
    code = (
        "import sys; from dmopipe.cli import build_app; "
        "build_app()(['condition', '--help'], standalone_mode=False); assert 'numpy' not in sys.modules"
    )
    text = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert [name for name in Steps.__annotations__ if f"--{name.replace('_', '-')} " not in text] == [
        "function"
    ]
    assert "F1,F2,F3,F4" in text


def test_shots_show_the_same_traces_with_killed_ones_grey(raw, automatic):
    surveys = Survey.open(raw), Survey.open(raw.with_name("clean.zarr"))
    before, after = (ax.images[0].get_array().T for ax in draw_shots(*surveys, shot=12).axes)
    assert np.array_equal(np.sign(before), np.sign(by_offset(dmopipe.open_survey(raw))[1::4]))
    assert np.flatnonzero(np.ma.getmaskarray(after).any(axis=1)).tolist() == [201 // 4]
    with pytest.raises(DmopipeError, match="records 11 to 14"):
        draw_shots(*surveys, shot=5)


def test_spectra_peak_at_the_ground_roll_before_and_at_the_wavelet_after(raw, automatic):
    lines = draw_spectra(Survey.open(raw), Survey.open(raw.with_name("clean.zarr"))).axes[0].lines
    before, after = (line.get_xdata()[line.get_ydata().argmax()] for line in lines)
    assert 6 < before < 16 and 20 < after < 40
