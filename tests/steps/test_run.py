import json

import pytest
import segyio

import dmopipe
from dmopipe import DmopipeError
from dmopipe.runtime.progress import Progress
from dmopipe.steps.run.job_file import read_job
from dmopipe.store.status import open_store

JOB = """
Workers: 1
ingest: {files: [shots.sgy], store: survey.zarr}
dmo:
  - {out: slow.zarr, velocity: 2000, operator: none}
  - {out: stack.zarr, velocity: 2500, operator: none, Stretch-Mute: 1.4}
export: {path: stack.sgy}
"""


@pytest.fixture
def job(tmp_path):
    dmopipe.synth(tmp_path / "shots.sgy", inlines=1, crosslines=12, max_offset=200, duration=0.5)
    (tmp_path / "job.yaml").write_text(JOB)
    return tmp_path / "job.yaml"


def stages(job, **options):
    """Run the job, and return the stages that had work to do."""
    ran = []
    with Progress().watching() as progress:
        progress.on_change.append(lambda of_stage: of_stage and ran.append(progress.snapshot().title))
        dmopipe.run(job, **options)
    return ran[::2]


def test_steps_feed_each_other_and_only_what_changed_is_redone(job, tmp_path):
    assert stages(job) == ["ingest", "dmo", "dmo", "export"]
    assert open_store(tmp_path / "stack.zarr").attrs["job"]["stretch_mute"] == 1.4
    assert stages(job) == stages(job, overwrite=True) == []

    job.write_text(JOB.replace("2500", "2600"))
    with pytest.raises(DmopipeError, match=r"job\.yaml: dmo\[2\]: .*velocity was 2500.*overwrite=True"):
        dmopipe.run(job)
    assert stages(job, overwrite=True) == ["dmo", "export"]
    with segyio.open(tmp_path / "stack.sgy", ignore_geometry=True) as file:
        assert (file.trace.raw[:] == dmopipe.open_cube(tmp_path / "stack.zarr").amplitude[0]).all()

    (tmp_path / "stack.sgy").write_text("somebody else's")
    with pytest.raises(DmopipeError, match=r"export: .*stack\.sgy exists"):
        dmopipe.run(job)
    assert (tmp_path / "stack.sgy").read_text() == "somebody else's"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("export:", "exprot:", "exprot is not a known key; did you mean export"),
        (
            "Stretch-Mute",
            "strech_mute",
            r"dmo\[2\]\.strech_mute is not a known key; did you mean stretch_mute",
        ),
        ("1.4", "0.4", r"dmo\[2\]\.stretch_mute is 0\.4"),
        ("velocity: 2500, ", "", r"dmo\[2\]\.velocity is missing"),
        ("2500", "-2500", r"dmo\[2\]\.velocity is -2500"),
        ("2500", "picks.csv", r"dmo\[2\]\.velocity is .*picks\.csv, which does not exist"),
        ("out: stack.zarr", "out: slow.zarr", r"dmo\[2\]\.out is also the output"),
        ("Workers: 1", "workers: none", "workers is 'none'"),
        ("Workers: 1", "memory: 2", "memory is 2; give a size with its unit"),
        ("store: survey.zarr", "store: survey.zarr, units: yards", r"ingest\.units is 'yards'"),
        ("files: [shots.sgy], ", "", r"ingest\.files is missing"),
        ("{path: stack.sgy}", "stack.sgy", "export is 'stack.sgy'; give `key: value`"),
        ("path: stack.sgy", "path: [a, b]", r"export\.path is .*give one path"),
        ("path: stack.sgy", "path: 7", r"export\.path is 7"),
        ("path: stack.sgy", "path: shots.sgy", r"export\.path .*own input"),
        ("path: stack.sgy", "path: job.yaml", r"export\.path .*own input"),
        ("Workers: 1", "report: {page: a.html, time: late}", r"report\.time is 'late'"),
        ("Workers: 1", "sources: {}", "is a catalog"),
    ],
)
def test_a_fault_anywhere_names_its_key_before_anything_runs(tmp_path, old, new, words):
    (tmp_path / "job.yaml").write_text(JOB.replace(old, new))
    with pytest.raises(DmopipeError, match=rf"job\.yaml:? {words}"):
        dmopipe.run(tmp_path / "job.yaml", overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["job.yaml"]


def test_any_value_under_any_key_is_taken_or_refused_in_one_line(tmp_path):
    keys = {
        "ingest": ("files", "store", "headers", "sps", "workers"),
        "dmo": ("survey", "out", "velocity", "corners", "scheduler"),
        "migrate": ("velocity", "memory"),
        "report": ("page", "time"),
    }
    odd = (None, True, -1, 1e99, "", "a\nb", "\0", "job.yaml", "x://", [], [[None]], {"a": [1]}, "{{ a }}")
    sound = (
        {"files": "a.sgy", "store": "a.zarr"},
        {"out": "b", "velocity": 2},
        {"out": "c"},
        {"page": "d.html"},
    )
    taken = 0
    cases = [(step, key, value) for step in keys for key in keys[step] for value in odd]
    for step, key, value in cases:
        job = dict(zip(keys, sound, strict=True))
        (tmp_path / "job.yaml").write_text(json.dumps(job | {step: job[step] | {key: value}}))
        try:
            taken += bool(read_job(tmp_path / "job.yaml", set()))
        except DmopipeError as error:
            assert "\n" not in str(error)
    assert 0 < taken < 60
