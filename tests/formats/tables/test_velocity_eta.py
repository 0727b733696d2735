"""The eta column of a velocity table."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmopipe import DmopipeError
from dmopipe.formats.tables.velocity_table import read_velocity
from dmopipe.geometry.grid import Grid
from dmopipe.velocity.function import VelocityFunction

GRID = Grid((0.0, 0.0), 90.0, (25.0, 25.0), (1, 41))
PLAIN = VelocityFunction.from_rms([0.5, 2.0], [1800, 2500])
SHALE = PLAIN.with_eta([0.05, 0.125])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("eta") / "picks.csv"

    def read(text, **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_velocity(path, units="m", grid=GRID, **options)

    return read


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    title=st.sampled_from(["eta", "η", "eta_eff", "Effective Eta", "eta (effective)", "EtaNMO", "eta [-]"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    marks=st.sampled_from([",.", ";.", ";,", "\t,", "\t.", "|.", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1253"]),
    order=st.permutations(range(3)),
)
def test_any_spelling_gives_the_same_function(read, title, case, marks, encoding, order):
    rows = [("time", "vrms", case(title)), ("0.5", "1800", "0.05"), ("2.0", "2500", "0.125")]
    text = "\n".join(marks[0].join(row[at].replace(".", marks[1]) for at in order) for row in rows)
    field, note = read(text.encode(encoding))
    assert field.reference == SHALE and "effective eta 0.05 to 0.125" in note


@pytest.mark.parametrize(
    "text",
    [
        "CDP= 1\nTIME= 500 VEL= 1800 ETA= 0.05\nTIME= 2000 VEL= 2500 ETA= 0.125",
        "CDP= 1\nETA= 0.05 TIME= 500 VEL= 1800\nETA= 0.125 TIME= 2000 VEL= 2500",
        "tnmo=0.5,2\nvnmo=1800,2500\neta=0.05,0.125",
        "time,vrms,eta_int,eta_eff\n0.5,1800,0.3,0.05\n2,2500,0.3,0.125",
    ],
)
def test_other_forms(read, text):
    assert read(text)[0].reference == SHALE


def test_picks_in_python():
    columns = {"time": [0.5, 2], "vrms": [1800, 2500], "Eta": [0.05, 0.125]}
    for picks in columns, np.transpose([*columns.values()]):
        assert read_velocity(picks, units="m", grid=None)[0].reference == SHALE


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time,vint,eta", "interval"),
        ("depth,vint,eta", "interval"),
        ("time,vrms,interval eta", "interval"),
        ("time,vint,eta_eff", "effective"),
    ],
)
def test_eta_is_of_the_kind_of_its_velocity_unless_its_title_says_otherwise(read, header, form):
    field, note = read(f"{header}\n0,1800,0.1\n2000,2500,0.2")
    assert field.reference.eta_form == form and f"{form} eta 0.1 to 0.2" in note


def test_zeros_are_isotropic_and_a_number_replaces_the_column(read):
    assert read("time,vrms,eta\n0.5,1800,0\n2,2500,-0")[0].reference == PLAIN
    for eta in (0, 0.2):
        field, note = read("time,vrms,eta\n0.5,1800,5\n2,2500,12", eta=eta)
        assert field.reference == PLAIN.with_eta(eta or None) and "'eta' is ignored, since --eta" in note


@pytest.mark.parametrize("title", ["epsilon", "delta", "Vh", "anis1", "eta_min"])
def test_anisotropy_that_is_not_read_is_said_to_be_ignored(read, title):
    field, note = read(f"time,vrms,{title}\n0.5,1800,0.1\n2,2500,0.2")
    assert field.reference == PLAIN and f"column '{title}' is ignored" in note


def test_places_have_their_own_eta(read):
    field, _ = read("crossline,time,vrms,eta\n1,1,2000,0\n41,1,2000,0.2")
    assert field.eta(GRID.to_map(np.array([[0, 10]])), np.ones(1)) == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,vrms,eta\n0.5,1800,0.1\n2,2500,15", r"picks.csv, line 3: 'eta' is '15'.*not per cent"),
        ("time,vrms,eta\n0.5,1800,-0.3", "from -0.2 to 0.5"),
        ("time,vrms,eta\n0.5,1800,0.4%", "not per cent"),
        ("time,vrms,eta (%)\n0.5,1800,0.4", "is in per cent"),
        ("time,vrms,eta_pct\n0.5,1800,0.4", "is in per cent"),
        ("time,vrms,eta\n0.5,1800,0.1\n2,2500,", "'eta' is empty"),
        ("time,vrms,eta,ETA\n0.5,1800,0.1,0.2", "both 'eta' and 'ETA'"),
        ("time,vrms,eta\n1,1800,0.1\n1,1800,0.2", "two etas"),
        ("tnmo=0.5,2\nvnmo=1800,2500\neta=0.1", "eta= has 1 values"),
        ("TIME= 500 VEL= 1800 ETA= 0.1\nTIME= 900 VEL= 1900", "ETA="),
    ],
)
def test_bad_etas_are_refused(read, text, words):
    with pytest.raises(DmopipeError, match=words):
        read(text)
