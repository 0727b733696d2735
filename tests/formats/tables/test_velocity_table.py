import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmopipe import DmopipeError
from dmopipe.formats.tables import cells as tables
from dmopipe.formats.tables import velocity_table
from dmopipe.formats.tables.velocity_table import read_velocity
from dmopipe.geometry.grid import Grid
from dmopipe.velocity.function import VelocityFunction

GRID = Grid((1000.0, 5000.0), 90.0, (25.0, 25.0), (21, 41), first=(101, 1001), step=(1, 2))
LINE = Grid((1000.0, 5000.0), 60.0, (10.0, 400.0), (1, 101))
PICKS = VelocityFunction.from_rms([0.5, 1.25, 2.0], [1800, 2150, 2500])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "picks.csv"

    def read(text, units="m", grid=GRID, locate_cdps=None):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_velocity(path, units=units, grid=grid, locate_cdps=locate_cdps)

    return read


def speed_at(field, xy):
    return field.rms(np.atleast_2d(xy), [1.0])[:, 0]


@pytest.mark.parametrize(
    "text",
    [
        "time,vrms\n0.5,1800\n1.25,2150\n2,2500",
        "TWT;Vstack\n0,5;1800\n1,25;2150\n2;2500\n",
        "Vrms [km/s]\tTWT [ms]\n2,5\t2000\n1,8\t500\n2,15\t1250\n",
        "Time velocity picks\nLine 12, 2024\n\n  TWT (ms)   RMS Velocity (m/s)\n  -------- ---\n"
        "  500 1800\n 1250\t2150\n\n2000   2500\nEND\n",
        "time ms velocity m/s\n500 1800\n1250 2150\n2000 2500\n",
        "# t0 vnmo\n5.0e-01 1.8e+03\n1.25e+00 2.15e+03\n2.0e+00 2.5e+03\n",
        "# time, velocity in km/s\ntime_ms,vrms_m_s\n500,1800 # top\n#600,1\n1250,2150\n2000,2500\n",
        'sep=,\n"Two-way time","Stacking velocity",\n"0,5","1800",\n,,\n"1,25","2150",\n"2","2500",\n',
        'time,vrms\n500,"1,800"\n"1,250","2,150"\n"2,000","2,500"\n',
        "time (ms);vrms (m/s)\n500;1.800\n1.250;2.150\n2.000;2.500\n",
        "time;vrms\n0,500;1\u202f800,0\n1,250;2 150,0\n2,000;2'500,0\n",
        "time,vrms\n0.500,1.800\n1.250,2.150\n2.000,2.500\n",
        "time,vrms\nmsec,km/sec\n500,1.8\n1250,2.15\n2000,2.5\n",
        "time (ms),vrms\nms,m/s\n500,1800\n1250,2150\n2000,2500\n",
        "CDP TIME VRMS\n (ms) (m/s)\n7 500 1800\n7 1250 2150\n7 2000 2500\n",
        "CDP X Y TIME RMS VEL\n7 1000 5000 500 1800\n7 1000 5000 1250 2150\n7 1000 5000 2000 2500\n",
        "CDP X CDP Y TIME VEL\n1000 5000 500 1800\n1000 5000 1250 2150\n1000 5000 2000 2500\n",
        "Converted from ft/s to m/s\ntime,vrms\n0.5,1800\n1.25,2150\n2,2500",
        ",time,Velocity (RMS),vint,remark\n0,0.5,1800,,top\n1,1.25,2150,2350\n2,2,2500,3000,base\n",
        "time vrms remark\n0.5 1800 top of chalk\n1.25 2150\n2 2500 base\n",
        "time, vrms\n0.5, 1800\n1.25, 2150\ntime, vrms\n1.25, 2150\n2, 2500\n",
        "| time | vrms |\n|---|---|\n| 0.5 | 1800 |\n| 1.25 | 2150 |\n| 2 | 2500 |\n",
        "Été\r\ntime,vrms\r\n0.5,1800\r\n1.25,2150\r\n2,2500\r\n".encode("utf-16"),
        "Été\r\ntime,vrms\r\n0.5,1800\r\n1.25,2150\r\n2,2500\r\n".encode("cp1252"),
    ],
)
def test_ordinary_forms_give_the_same_function(read, text):
    assert read(text)[0].functions == (PICKS,)


def test_the_note_says_which_units_were_understood(read):
    assert read("TWT,Vrms (km/s)\n500,1.8\n2000,2.5")[1].endswith(
        "picks.csv: rms velocity 1.8 to 2.5 km/s at time 500 to 2000 ms (unit assumed)"
    )


@pytest.mark.parametrize(
    ("text", "units", "expected"),
    [
        ("time,vrms (ft/s)\n1,10000", "m", VelocityFunction.from_rms([1], [3048])),
        ("time,vrms (m/s)\n1,3048", "ft", VelocityFunction.from_rms([1], [10000])),
        ("time,vrms\n1,10000", "ft", VelocityFunction.from_rms([1], [10000])),
        (
            "time,vint\n0,1500\n1,1500\n1,3000",
            "m",
            VelocityFunction.from_interval([0, 1, 1], [1500, 1500, 3000]),
        ),
        ("depth,vint\n0,1500\n20000,17500", "m", VelocityFunction.from_depth([0, 20000], [1500, 17500])),
        ("z,v\n2,3.1\n0,1.5", "m", VelocityFunction.from_depth([0, 2000], [1500, 3100])),
        ("depth (ft),vint\n0,5000\n1000,10000", "m", VelocityFunction.from_depth([0, 304.8], [1524, 3048])),
    ],
)
def test_forms_and_units(read, text, units, expected):
    assert read(text, units)[0].functions == (expected,)


@pytest.mark.parametrize(
    ("value", "units", "expected"),
    [
        (2500, "m", 2500),
        (np.float32(2.5), "m", 2500),
        ("2,500", "m", 2500),
        ("2,500 m/s", "m", 2500),
        ("10000ft/s", "m", 3048),
        ("3.048 KM/S", "ft", 10000),
        ("9000", "ft", 9000),
    ],
)
def test_a_number(value, units, expected):
    field, note = read_velocity(value, units=units, grid=GRID)
    assert field.functions == (VelocityFunction.constant(expected),)
    assert f"{expected} {units}/s" in note


@pytest.mark.parametrize(
    ("value", "units"),
    [
        (value, "m")
        for value in (0, -2500, np.nan, "inf", 2.5e6, 40, 9000, "2.5m/s", "1.2.3", "fast", "", None)
    ]
    + [(8.2, "ft")],
)
def test_a_nonsensical_number_is_refused(value, units):
    with pytest.raises(DmopipeError, match="--velocity"):
        read_velocity(value, units=units, grid=GRID)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("0.5,1800\n1,2000", "no header"),
        ("time,vavg\n1,2000", "no header"),
        ("time,vrms\n", "no rows"),
        ("depth,vrms\n100,2000", "against depth"),
        ("time,twt,vrms\n1,1,2000", "both 'time' and 'twt'"),
        ("time (us),vrms\n1,2000", r"'time \(us\)' is not known"),
        ("time,vrms\n0,5,1800", "line 2.*semicolons"),
        ("time,vrms\n0.5,1800\nCDP 200\n0.6,1900", "line 3"),
        ("time,vrms\n0.5,1800\ntime,vint\n1,2000", "line 3"),
        ("time,vrms\n#DIV/0!,1800\n1,2000", "line 2: 'time' is '#DIV/0!'"),
        ("time,vrms\n0.5,1800\n1,", "line 3: 'vrms' is empty"),
        ("time,vrms\n0.5,1800\n1,NaN", "line 3: 'vrms' is 'NaN'"),
        ("time,vrms\n0.5,1800\n1,-999.25", "line 3.*positive"),
        ("time,vrms\n0.5,1800\n1,2.1\n2,2500", "line 3: 'vrms' is '2.1'"),
        ("time,vrms (m/s)\n1,2.5", "from 50 to 30,000 m/s"),
        ("time,vrms\n0.5,6000\n1,8000\n2,11000", "may be in feet"),
        ("time,vrms\n50,2000", "seconds or milliseconds"),
        ("time (s),vrms\n1500,2000", "past 100 s"),
        ("time (ms),vrms\n1.5,2000", "too early"),
        ("time,vrms\n0.5,1800\n1.5,2000\n2000,2500", "line 4.*seconds"),
        ("time,vrms\n-1,2000", "from 0 down"),
        ("time;vrms\n0.5;1800\n1,5;2000\n2,5;2100", "line 2.*one decimal mark"),
        ("time,vrms\n1,2000\n1,2100", "lines 2 and 3"),
        ("time,vint\n1,2000\n0,1500\n1,3000", "lines 2 and 4"),
        ("cdp,time,vrms\n7,1,3000\n7,1.1,2000", "cdp 7: .*1.1 s"),
        ("SP,time,vrms\n1,1,2000\n1,2,2500\n9,1.1,2050\n9,2.1,2550", "'SP' seems to say where"),
        ("# CDP 1\ntime vrms\n1 2000\n2 2500\n# CDP 9\n1.1 2050\n2.1 2550", "line 6: another function"),
        ("# Units: feet/sec\ntime,vrms\n0.5,5500\n1,6500", r"speaks of ft/s.*read as m/s.*vrms \(ft/s\)"),
        ("Interval velocities\ntime,velocity\n0.5,1800\n1,2500", "read as rms.*vint"),
        ("il,time,vrms\n101,1,2000\n110,1,2500", "inline alone"),
        ("il,xl,time,vrms\n1,1,1,2000\n9,9,1,2500", "inlines 101 to 121.*--corners"),
        ("x,y,time,vrms\n7.1,52.2,1,2000\n7.2,52.3,1,2500", "far from the survey"),
        ("x,y,time,vrms\n1000,5000,1,2000\n1000,5000,2,2200\n,,3,2500", "line 4: 'x' is empty"),
        ("cdp,time,vrms\n1,1,2000\n9,1,2500", "holds only 0 of those 2"),
    ],
)
def test_faults_and_ambiguity_are_named(read, text, message):
    with pytest.raises(DmopipeError, match=rf"picks\.csv.*{message}"):
        read(text)


def midpoints_of_grid(numbers):
    """CDPs counted along the inlines of GRID."""
    xy = GRID.to_map(np.stack(divmod(numbers - 1, 41), axis=1))
    return np.where(numbers[:, None] <= 21 * 41, xy, np.nan)


@pytest.mark.parametrize(
    "text",
    [
        "IL,XL,time,vrms\n101,1001,1,2000\n101,1081,1,2400\n121,1001,1,2200\n121,1081,1,2600",
        "Northing (km),Easting (km),time,vrms\n5,1,1,2000\n5,2,1,2400\n5.5,1,1,2200\n5.5,2,1,2600",
        "CDP No.,time,vrms\n1,1,2000\n,2,2100\n41,1,2400\n,2,2500\n821,1,2200\n861,1,2600",
        "cmp,time,vrms\n1,1,2000\n41,1,2400\n821,1,2200\n861,1,2600\n999,1,5000",
    ],
)
def test_every_way_of_placing_picks_gives_the_same_field(read, text):
    field, note = read(text, locate_cdps=midpoints_of_grid)
    assert speed_at(field, [(1250, 5125), (1900, 5500)]) == pytest.approx([2150, 2560])
    assert ("leaving out 1" in note) == ("999" in text)


@pytest.mark.parametrize(
    "text",
    [
        "crossline,time,vrms\n1,1,2000\n51,1,2500\n201,1,4000",
        "line,xline,time,vrms\n7,1,1,2000\n7,101,1,3000",
        "line,xline,time,vrms\n1,1,1,2000\n1,101,1,3000\n2,51,1,5000",
        "x,time,vrms\n1000,1,2000\n1866.025,1,3000",
        "x,y,time,vrms\n1000,5000,1,2000\n1333.013,5423.205,1,2500\n1866.025,5500,1,3000",
        "cdp,time,vrms\n500,1,2000\n550,1,2500\n700,1,4000",
    ],
)
def test_picks_on_a_line(read, text):
    def midpoints(numbers):
        return LINE.to_map(np.stack([0 * numbers, np.where(numbers > 600, np.nan, numbers - 500)], axis=1))

    field, _ = read(text, grid=LINE, locate_cdps=midpoints)
    assert speed_at(field, LINE.to_map([(0, 25), (0.4, 75)])) == pytest.approx([2250, 2750], abs=0.01)


def test_only_picks_at_several_places_need_a_survey(read):
    assert read("cdp,time,vrms\n1,1,2000", grid=None)[0].is_uniform
    with pytest.raises(DmopipeError, match="2 places; name their survey"):
        read("cdp,time,vrms\n1,1,2000\n2,1,2100", grid=None)


def test_limits(read, monkeypatch):
    table = "x,y,time,vrms\n" + "".join(f"{1000 + step},5000,1,2000\n" for step in range(9))
    for module, limit in (
        (tables, "MAX_ROWS"),
        (velocity_table, "MAX_PLACES"),
        (velocity_table, "MAX_BYTES"),
    ):
        with monkeypatch.context() as patch, pytest.raises(DmopipeError, match="limit"):
            patch.setattr(module, limit, 8)
            read(table)
    with pytest.raises(DmopipeError, match="line 1: over 10,000 characters"):
        read("time,vrms," * 2000)


VALID = [
    b"Title\nx,y,TWT (ms),Vrms\n1000,5000,500,1800\n"
    b"1000,5000,900,2000\n1500,5000,500,1900\n1200,5300,700,2100\n",
    b"IL XL time vint\n- - s m/s\n101 1001 0,5 1800\n101 1001 1,5 2800\n111 1021 1 2000\n",
    b'cdp;depth;v\n1;0;"1.500,0"\n;900;2000\n50;0;1600\n',
]
SCRAPS = [
    b"",
    b'"',
    b"\n",
    b",",
    b";",
    b" ",
    b"-",
    b"0",
    b"e99",
    b"e-99",
    b"(",
    b"\x00",
    b"\xff\xfe",
    b"999999999",
]
EDITS = st.tuples(st.integers(0, 110), st.integers(0, 3), st.sampled_from(SCRAPS) | st.binary(max_size=3))


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(VALID), st.lists(EDITS, max_size=3), st.sampled_from([GRID, GRID, LINE]))
def test_a_mutated_table_gives_sound_velocities_or_a_short_error(read, data, edits, grid):
    for start, length, scrap in edits:
        data = data[:start] + scrap + data[start + length :]
    try:
        field, _ = read(data, grid=grid, locate_cdps=midpoints_of_grid)
    except DmopipeError as error:
        assert "picks.csv" in str(error) and str(error).isprintable()
    else:
        found = np.r_[speed_at(field, GRID.to_map([(0, 0), (5, 9), (30, -4)])), field.reference.rms([0, 3])]
        assert ((found > 49) & (found < 30_001)).all()


def test_a_column_of_units_serves_the_titles_that_state_none(read):
    field, note = read("units,time,vrms\nft,0.5,10000\nFeet,1,10000\n")
    assert field.reference.rms(1.0) == pytest.approx(3048) and "10000 ft/s at" in note
    field, _ = read("units,time,vrms (m/s)\nft,1,3000\n")
    assert field.reference.rms(1.0) == 3000
    with pytest.raises(DmopipeError, match=r"line 3.*give ft"):
        read("units,time,vrms\nft,0.5,6000\nm,1,2000\n")
