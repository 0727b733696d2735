"""Velocity files of other systems, and tables with names of their own, against the plain table."""

import numpy as np
import pytest

from dmopipe import DmopipeError
from dmopipe.formats.tables.velocity_forms import functions_text
from dmopipe.formats.tables.velocity_table import read_velocity
from dmopipe.geometry.grid import Grid

LINE = Grid((0.0, 0.0), 90.0, (10.0, 400.0), (1, 101))
ROWS = "11 500 1800\n11 1250 2150\n61 400 1900\n61 1000 2300\n61 2000 2500\n"
KEYED = (
    " CDP= 61.0\n  TIME= 400.00 VEL= 1900.00\n  TIME= 1000.00 VEL=2300.00\n  TIME= 2000.00 VEL=2500.00\n"
    " CDP= 11.0\n  TIME= 500.00 VEL= 1800.00\n  TIME= 1250.00 VEL=2150.00\n"
)
CARDS = "HANDVEL 11\n500     1800    1250    2150\nHANDVEL 61\n400     1900    1000    2300\n2000    2500\n"
SU = "cdp=11,61\ntnmo=.5,1.25\nvnmo=1800,2150\ntnmo=0.4,1,2\nvnmo=1900,2300,2500\n"


@pytest.fixture
def read(tmp_path):
    def read(text, columns=None):
        (tmp_path / "picks.txt").write_text(text)
        return read_velocity(
            tmp_path / "picks.txt",
            units="m",
            grid=LINE,
            locate_cdps=lambda cdps: np.c_[10 * (cdps - 1), 0 * cdps],
            columns=columns and tuple(columns.split(",")),
        )

    return read


@pytest.mark.parametrize(
    "text",
    [
        CARDS,
        f"Line 7, final\n*CALL DEFINE\n{CARDS.lower()}END\n",
        CARDS.replace("HANDVEL", "VFUNC 1"),
        CARDS.replace("500     1800    1250    2150", "500.00001800.0001250.0002150.000"),
        "HANDVEL,11,,\n500,1800,1250,2150\nHANDVEL,61,,\n400,1900,1000,2300\n2000,2500,,\n",
        SU,
        "sunmo <in.su " + SU.replace("\n", " \\\n") + "smute=1.5 >out.su\n",
        "# vnmo=1500\n" + SU.replace("\n", " ").upper(),
        SU.replace("1900,", "1900,\\\n  "),
        "cdp=11\ntnmo=.5,1.25\nvnmo=1800,2150\ncdp=61\nvnmo=1900,2300,2500\ntnmo=0.4,1,2\n",
        KEYED,
        "DESC=pass 2 of line 7\nPKEYNAME=CDP\nSKEYNAME=TIME\nZKEYNAME=VEL\n" + KEYED,
        KEYED.replace("CDP=", "ILINE= 1 XLINE=").replace("VEL", "VEL_RMS"),
        "CDP_corr t_corr vnmo\n" + ROWS,
        "NewCDP pickTime_ms final_vel_m_s\n" + ROWS,
        "cdp time vrms t_old vel_error\n" + ROWS.replace("\n", " 7 9\n"),
    ],
)
def test_every_form_gives_the_field_of_the_plain_table(read, text):
    assert repr(read(text)[0]) == repr(read("cdp time vrms\n" + ROWS)[0])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (ROWS, "cdp,time,vrms"),
        ("Profil 7\nPunkt;Zeit;Geschw.\n" + ROWS.replace(" ", ";"), "cdp,time_ms,vrms"),
        (
            "Line,SP,Time,Velocity\n" + "".join(f"A7,{row}\n" for row in ROWS.replace(" ", ",").split()),
            "skip,cdp,t,v",
        ),
        (KEYED.replace("CDP", "ENS"), "cdp,time,vrms"),
    ],
)
def test_columns_may_be_named(read, text, columns):
    assert repr(read(text, columns)[0]) == repr(read("cdp time vrms\n" + ROWS)[0])


def test_names_state_the_units_and_kind_that_a_form_cannot(read):
    assert read(CARDS, "cdp,time,vrms_ft_s")[0].functions[0].velocities[0] == pytest.approx(1800 * 0.3048)
    assert "interval velocity" in read("t_pick int_pick_vel\n1 2000\n2 2500")[1]
    assert "'t_corr' taken as time" in read("CDP_corr t_corr vnmo\n" + ROWS)[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Line SP Time Velocity\n7 100 300 1900\n7 100 900 2400\n7 200 500 2300\n7 200 1100 2700", "'SP'"),
        ("SP time vrms\n100 300 1900\n200 900 2400", "'SP'.*--velocity-columns"),
        ("cdp,key,time,vrms\n7,a,300,1900\n7,,900,2400\n7,b,500,2300\n7,,1100,2700", "'key'"),
        ("key time vrms\n1 300 1900\n2 400 2300\n1 900 2200\n2 1100 2700", "'key'"),
        ("line cdp time vrms\n1 7 300 1900\n2 7 900 2400", "'line'"),
        (KEYED.replace("CDP", "ENS"), "'ENS'"),
        ("one_way_time,vrms\n1,2000", "no header.*--velocity-columns"),
        ("time,average_velocity\n1,2000", "no header"),
        ("t_old t_new vrms\n1 1.1 2000", "both 't_old' and 't_new'"),
        (CARDS.replace("    2150", ""), "line 1.*3 values"),
        (CARDS.replace("2300", "23OO"), "line 4.*23OO"),
        (CARDS.replace("61", "11"), "two functions at one place"),
        (CARDS.removeprefix("HANDVEL 11\n"), "line 1.*before any"),
        (SU.replace("11,61", "11,61,81"), "3 CDPs"),
        (SU.replace(",2150", ""), "line 3.*1 values"),
        (SU.replace("1800,", "1800 "), "line 3.*outside a list"),
        (KEYED.replace(" VEL=2300.00", ""), "line 3.*half a pick"),
        (KEYED.replace("CDP= 11", "11"), "line 5.*without a key"),
        ("DESC=interval velocities\n" + KEYED, "read as rms"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, message):
    with pytest.raises(DmopipeError, match=rf"picks\.txt.*{message}"):
        read(text)


def test_remarks_on_the_picks_do_not_part_a_function(read):
    field, _ = read("time vrms quality horizon\n300 1900 1 A\n500 2000 2 B\n900 2400 1 C\n1100 2700 2 D")
    assert field.is_uniform and len(field.reference.times) == 4


@pytest.mark.parametrize("form", ["handvel", "su"])
@pytest.mark.parametrize("positions", [[], ["x 600.00 y 0.00 m", "x 100.00 y 0.00 m"]])
def test_what_is_written_reads_back(read, form, positions):
    times = np.arange(11) * 0.125
    speeds = (np.array([[1500], [2500]]) + 700.3 * times).round(1)
    cdps = np.array([9061, 9011] if positions else [61, 11])
    field, _ = read(functions_text(form, cdps, times, speeds, positions))
    assert field.rms(np.array([[600.0, 0], [100.0, 0]]), times) == pytest.approx(speeds)
