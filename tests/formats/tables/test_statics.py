import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmopipe import DmopipeError
from dmopipe.formats.tables.statics import parse_statics, read_statics, statics_text
from dmopipe.processing.statics.stations import StaticsTable, Stations


@pytest.mark.parametrize("seed", range(5))
def test_a_written_table_reads_back_in_any_order_and_by_a_plain_reader(seed):
    random = np.random.default_rng(seed)
    ends = (
        Stations(
            random.uniform(-5e6, 5e6, (count, 2)).round(2),
            random.choice([np.nan, 0, 312.5], count),
            random.normal(0, 0.05, count).round(6),
            random.choice([0, -1, 0.731], count),
        )
        for count in (7, 12)
    )
    table = StaticsTable(*ends, datum=[0.0, -12.5, 400.0][seed % 3], replacement_velocity=2325.0)
    header, *rows = statics_text(table, "ft").splitlines()
    back = parse_statics("\n".join([header, *rows[::-1]]), "t.csv", "ft")
    assert (back.fingerprint, back.datum, back.replacement_velocity) == (table.fingerprint, table.datum, 2325)
    np.testing.assert_array_equal(back.sources.elevation[::-1], table.sources.elevation)
    plain = [float(row["static_ms"]) for row in csv.DictReader([header, *rows])]
    np.testing.assert_allclose(plain, 1e3 * np.r_[table.sources.static, table.receivers.static], atol=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "Type;Easting;Northing;Static (ms)\r\nS;1000;2000;1,500\r\nR;1050;2000;-12,250\r\n",
        "Línea\nDatum: 2020-01-31\nKIND X Y SHIFT [s]\nshot 1000 2000 0.0015\ngeophone 1050 2000 -0.01225\n",
        "no\tkind\tx_km\ty_km\tstatic\n101\tsource\t1\t2\t0.0015\n7\treceiver\t1.05\t2\t-0.01225\n",
        "kind,x,y,static_ms,sign\nsource,1000,2000,-1.5,subtracted\nreceiver,1050,2000,12.25,subtracted\n",
    ],
)
def test_tables_made_elsewhere(tmp_path, text, encoding):
    (tmp_path / "t.txt").write_bytes(text.encode(encoding))
    table = read_statics(tmp_path / "t.txt", units="m")
    np.testing.assert_allclose(np.r_[table.sources.xy, table.receivers.xy], [(1000, 2000), (1050, 2000)])
    np.testing.assert_allclose(np.r_[table.sources.static, table.receivers.static], [0.0015, -0.01225])
    assert table.datum is None and table.sources.gain.tolist() == [1]
    assert read_statics(tmp_path / "t.txt", flip=True).sources.static == pytest.approx(-0.0015)


def test_feet_are_converted_and_a_title_may_state_the_datum():
    table = parse_statics("kind,x,y,static_ms,datum,units\nsource,1000,0,5,100,ft", "t", "m")
    assert (table.sources.xy[0, 0], table.datum) == pytest.approx((304.8, 30.48))
    table = parse_statics("# Datum = 400 m, replacement velocity: 2325\nx,y,static_ms\n1,2,3", "t", "m")
    assert (table.datum, table.replacement_velocity, len(table.receivers)) == (400, 2325, 1)


def test_sps_records_are_a_table(tmp_path):
    cards = [
        f"{kind}{1:10.2f}{7:10.2f}  1G1{static:4d}{0:4.1f}{120:4d}{0:2d}{0:6.1f}{x:9.1f}{2000:10.1f}{95:6.1f}"
        for kind, static, x in (("S", 14, 1000), ("R", -3, 1050))
    ]
    (tmp_path / "both.sps").write_text("\n".join(["H00 SPS 2.1", *cards]))
    table = read_statics(tmp_path / "both.sps", units="m")
    assert (table.sources.static[0], table.receivers.static[0], table.datum) == (0.014, -0.003, 120)
    (tmp_path / "one.sps").write_text(cards[0])
    with pytest.raises(DmopipeError, match="join the two"):
        read_statics(tmp_path / "one.sps")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,static\n1,2", "no header"),
        ("kind,x,y,static_ms\nsource,1,2,", "line 2: 'static_ms' is empty"),
        ("kind,x,y,static_s\nsource,1,2,35", "at most 2 s"),
        ("kind,x,y,static (samples)\nsource,1,2,3", "unit of"),
        ("kind,x,y,static_ms,shift\nsource,1,2,3,4", "keep one"),
        ("kind,x,y,static_ms\nwell,1,2,3", "source or receiver"),
        ("kind,x,y,static_ms\nsource,1,2,3\nsource,1,2,4", "lines 2 and 3"),
        ("kind,x,y,static_ms,datum\nsource,1,2,3,400\nsource,9,2,4,410", "line 3: 'datum'"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(DmopipeError, match=message):
        parse_statics(text, "t.csv", "m")


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.lists(st.sampled_from(["s", "R", "", "1", "-2.5", "1,5", "nan", "1e99", '"']), max_size=7))
)
def test_any_rows_give_finite_statics_or_a_clear_error(rows):
    try:
        table = parse_statics("\n".join(["kind;x;y;static;gain;datum", *map(";".join, rows)]), "t", "m")
    except DmopipeError:
        return
    assert all(
        np.isfinite(np.c_[end.xy, end.static, end.gain]).all() for end in (table.sources, table.receivers)
    )
