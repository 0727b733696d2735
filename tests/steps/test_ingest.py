import json
import os
import tracemalloc

import numpy as np
import pytest
from typer.testing import CliRunner

import dmopipe
from dmopipe import DmopipeError
from dmopipe.cli import build_app
from dmopipe.runtime.cluster import Resources
from dmopipe.runtime.progress import Progress
from dmopipe.settings.reading import ReadSettings
from dmopipe.steps.ingest import scan as scanning
from dmopipe.steps.ingest.inspection import open_input
from dmopipe.steps.ingest.writing import write_survey
from dmopipe.storage.files import File
from dmopipe.storage.folder import Folder
from dmopipe.store.survey import Survey
from dmopipe.store.survey_writer import SurveyWriter, chunk_shape
from tests.formats.field_files import Records, save

R = Records(shots=10, channels=12)
SMALL_RUNS = {"resources": Resources(1, "100kB"), "chunks": (16, 8)}


def command(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


def test_files_of_any_layout_join_into_one_survey_in_order_of_name(tmp_path):
    save(tmp_path, R.traces("<"), "2.dat")
    save(tmp_path, R.with_samples(R.samples + 100).segy(), "1.dat")
    write_survey(tmp_path / "*.dat", tmp_path / "s.zarr", **SMALL_RUNS)
    survey = dmopipe.ingest(tmp_path / "*.dat", tmp_path / "s.zarr").compute().sortby("file_trace")
    np.testing.assert_array_equal(survey.amplitude, np.r_[R.samples + 100, R.samples])
    np.testing.assert_array_equal(survey.receiver_x, np.tile(R.receiver[:, 0], 2))


def test_files_in_an_object_store_are_matched_and_read_by_ranges(tmp_path):
    for name, data in (("1.sgy", R.segy()), ("2.sgy", R.segy("<"))):
        File(f"memory://{tmp_path.name}/{name}").write(data)
        save(tmp_path, data, name)
    remote = write_survey(f"memory://{tmp_path.name}/*.sgy", tmp_path / "remote.zarr")
    assert remote.fingerprint == write_survey(tmp_path / "*.sgy", tmp_path / "local.zarr").fingerprint


@pytest.mark.parametrize(
    ("files", "settings", "message"),
    [
        (["a.sgy", "fine.sgy"], {}, "fine.sgy has 20 samples at 0.002 s, but .*a.sgy"),
        (["a.sgy", "lost.sgy"], {}, "lost.sgy does not exist"),
        (["a.sgy", "a.*"], {}, "a.sgy is given 2 times"),
        (["*.su"], {}, "matches no file"),
        (["."], {}, "is a folder"),
        ([], {}, "no input"),
        (["a.sgy"], {"interval": 4}, "interval is 4.* in seconds"),
        (["a.sgy"], {"cdp_spacing": float("nan")}, "cdp_spacing is nan"),
        (["a.sgy"], {"units": "km"}, "units is 'km'"),
        (["a.sgy"], {"sample_format": "vax"}, "sample_format vax"),
        (["a.sgy"], {"memory": "10kB"}, "memory .* too little"),
    ],
)
def test_bad_input_leaves_nothing(tmp_path, files, settings, message):
    save(tmp_path, R.segy(), "a.sgy")
    save(tmp_path, R.segy(binary={(3217, "h"): 2000}, words={"dt": 2000}), "fine.sgy")
    with pytest.raises(DmopipeError, match=message):
        dmopipe.ingest([tmp_path / name for name in files], tmp_path / "s.zarr", **settings)
    assert not (tmp_path / "s.zarr").exists()


def test_a_stopped_ingest_resumes_and_changed_input_never_mixes(tmp_path, monkeypatch):
    path, store, write_run, written = (
        save(tmp_path, R.segy()),
        tmp_path / "s.zarr",
        SurveyWriter.write_run,
        [],
    )

    def failing_once(writer, first, *arrays):
        written.append(first)
        if written == [0, 32, 64]:
            raise DmopipeError("the disk is full")
        return write_run(writer, first, *arrays)

    monkeypatch.setattr(SurveyWriter, "write_run", failing_once)
    with pytest.raises(DmopipeError, match="disk is full"):
        write_survey(path, store, **SMALL_RUNS)
    with pytest.raises(DmopipeError, match="unfinished"):
        Survey.open(store)
    with pytest.raises(DmopipeError, match=r"units.*--overwrite"):
        write_survey(path, store, ReadSettings(units="ft"))
    resumed = write_survey(path, store, resources=Resources(1))
    assert written == [0, 32, 64, 64, 96]
    assert resumed.fingerprint == write_survey(path, tmp_path / "whole.zarr", **SMALL_RUNS).fingerprint

    save(tmp_path, R.with_samples(-R.samples).segy())
    with pytest.raises(DmopipeError, match="another job"):
        write_survey(path, store)
    assert write_survey(path, store, **SMALL_RUNS, overwrite=True).fingerprint != resumed.fingerprint


def test_a_file_that_changes_while_it_is_read_is_refused(tmp_path):
    path = save(tmp_path, R.segy())
    (run,) = open_input(path, ReadSettings()).runs(1000).values()
    os.utime(path, (0, 0))
    with pytest.raises(DmopipeError, match="changed while it was read"):
        run.read()


@pytest.mark.parametrize("count", [10, 2000])
def test_a_run_stays_within_its_predicted_memory(tmp_path, count):
    records = Records(40, 50, count)
    source = open_input(save(tmp_path, records.segy()), ReadSettings())
    chunks = chunk_shape(2000, count)
    writer = SurveyWriter.create(Folder(tmp_path / "s.zarr"), (2000, count), chunks, 2000, 240, "m")
    tracemalloc.start()
    writer.write_run(0, *source.runs(2000)[range(2000)].read())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < peak / source.run_memory(2000) < 1


def test_ingest_reports_what_it_left_out_and_mixed_delays(tmp_path):
    path = save(tmp_path, R.segy(words={"id": 1 + (R.channel == 1), "delay": 8 * (R.record == 1)}))
    with Progress().watching() as progress:
        write_survey(path, tmp_path / "s.zarr")
    notes = "\n".join(progress.snapshot().notes)
    assert "10 dead" in notes
    assert "from 0 to 0.008 s" in notes


def test_a_survey_without_positions_ingests_and_says_so_when_imaged(tmp_path):
    survey = write_survey(save(tmp_path, R.segy(words={"gx": 0, "gy": 0})), tmp_path / "s.zarr")
    with pytest.raises(DmopipeError, match=r"s\.zarr has no source and receiver positions"):
        survey.require_positions()


def test_a_catalog_gives_files_and_header_bytes_and_flags_win(tmp_path):
    save(tmp_path, R.segy(words={"sx": 7, (181, "i"): R.words()["sx"]}))
    catalog = tmp_path / "surveys.yaml"
    catalog.write_text(
        "sources:\n  field:\n    args: {urlpath: s.zarr}\n    metadata:\n"
        "      ingest: {files: [shots.sgy], headers: {source_x: 181}, units: ft}\n"
    )
    before = dmopipe.scan(f"{catalog}::field")
    assert command("ingest", f"{catalog}::field", "--units", "m").exit_code == 0
    after = dmopipe.scan(f"{catalog}::field")
    assert (before.kind, before.units, after.kind, after.units) == ("files", "ft", "survey", "m")
    assert before.offsets == after.offsets == pytest.approx((50, np.hypot(590, 480)))


def test_scan_finds_the_same_in_files_in_runs_and_in_the_store(tmp_path, monkeypatch):
    records = Records(shots=90, channels=100, count=4)
    path = save(tmp_path, records.segy(words={"id": 1 + (records.record == 40)}))
    monkeypatch.setattr(scanning, "SAMPLE", 4000)
    of_files = dmopipe.scan(path, memory="4MB")
    write_survey(path, tmp_path / "s.zarr")
    of_store = json.loads(command("scan", tmp_path / "s.zarr", "--json").stdout)
    assert (of_files.left_out, of_files.grid.bin, of_files.grid.shape) == ({"dead": 100}, (25, 25), (90, 100))
    for key in ("traces", "examined", "sampling", "left_out", "offsets", "midpoint_box", "grid", "text"):
        assert json.loads(json.dumps(of_files.to_dict()[key])) == of_store[key]
    assert "the figures below are of 8,192" in command("scan", path, "--quick").stdout


def test_scan_reports_a_stray_in_place_of_a_grid(tmp_path):
    words = R.words()
    words["gx"][50] *= 10
    found = dmopipe.scan(save(tmp_path, R.segy(words=words)))
    assert found.grid is None
    assert "stray" in found.notes[-1]
