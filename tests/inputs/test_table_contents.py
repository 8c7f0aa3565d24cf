"""Each column and row of a table is used or named, and a coordinate is read whole or refused."""

import gzip

import pytest

import sweep
from sweep.inputs.notes import collecting
from sweep.inputs.text import read_lines, read_text
from sweep.inputs.toml import parse_value, read_toml
from sweep.sky.horizon import read_horizon
from sweep.sky.locations import read_locations


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "table.csv").write_text(text, "utf-8")
        return tmp_path / "table.csv"

    return saved


def with_notes(read, path):
    with collecting() as notes:
        return read(path), " ".join(notes)


@pytest.mark.parametrize(
    "text",
    [
        "lat,N/S,lon,E/W,h\n12.51,S,0.255,W,1250.5",
        "lat,lon,h,lat_dir,Longitude Ref\n12.51,0.255,1250.5,south,West",
        "lat,lon,hemisphere,h\n-12.51,0.255,SW,1250.5",
        "lat,,lon,,h\n12.51,S,0.255,W,1250.5",
        "lat_sign,lat,lon_sign,lon,h\n-,12.51,-1,0.255,1250.5",
        "Latitude (°S),Longitude (degrees west),h\n12.51,0.255,1250.5",
        "lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec,h\n-12,30,36,-0,15,18,1250.5",
        "latd,latm,lats,latNS,longd,longm,longs,longEW,h\n12,30,36,S,0,15,18,W,1250.5",
        "lat,min,hem,lon,min,hem,h\n12,30.6,S,0,15.3,W,1250.5",
        "Latitude,,,Longitude,,,h\ndeg,min,sec,deg,min,sec,m\n-12,30,36,-0,15,18,1250.5",
        "lat,lon,h\n12°30'36\"S,0°15.3W,1250.5 m",
        "lat,lon,h\nS 12º 30′ 36″,-0:15:18,1.2505km",
        'lat,lon,h\n12d30m36sS,-0d15m18s,"1,250.5"',
        "lat;lon;h\n-12 30 36,0;\N{EN DASH}0,255°;1.250,5",
        "lat,lon,h\n-12.51 degrees,-0°.255,1 250.5",
        "lat,lon,h\n[gon],°,(cm)\n-13.9,-0.255,125050",
        "% lat (deg)  lon (deg)  h\n  -12.51 \t -0.255  1250.5",
        "| lat | lon | h |\n|---|---|---|\n| -12.51 | -0.255 | 1250.5 |",
    ],
)
def test_a_coordinate_is_read_with_all_its_parts(saved, text):
    (site,), notes = with_notes(read_locations, saved(text))
    found = (site.latitude_deg, site.longitude_deg, site.height_m)
    assert found == pytest.approx((-12.51, -0.255, 1250.5), abs=1e-9)
    assert "column" not in notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lat,N/S,lon\n-12,N,4", "both hemispheres"),
        ("lat,N/S,lon\n12,S,4\n13,,4", "line 3: .* must be N or S"),
        ("lat,lon,hemisphere\n12,4,Süd", "must be N or S"),
        ("lat,lon,E/W\n12,4,O", "must be E or W"),
        ("lat,lon,Halbkugel\n12.5,4.5,S", "'Halbkugel' may give the hemisphere"),
        ("lat,lon,h,lat_h\n12,4,0,South", "'lat_h' may give the hemisphere"),
        ("lat,lon,h,lat_mm,lon_mm\n12,4,0,30,15", "may hold the minutes"),
        ("lat,lon,h,unit\n12,4,30,ft", "may give the unit of height_m"),
        ("lat,Minuten,lon,Minuten\n12,30,4,15", "may hold the minutes"),
        ("lat,lat_min,lon\n12,30,4\n12.5,30,5", "line 3: .* only the last part"),
        ("lat,lat_min,lon\n0,-30,4", "nor degrees and minutes"),
        ("lat,lon\n12°75',4", "under 60"),
        ("lat,lon,height_m\n12,4,30 ft", "another unit"),
        ("lat,lon,h\n12,4,30 yd", "known unit"),
        ("lat,lon,h\ndeg,deg,yd\n12,4,30", "line 2: the unit 'yd'"),
        ("lat;lon;h\n12,5;4,5;1.200", "thousands or decimals"),
        ("name lat lon\nPier 4 12.5 4.5", "4 cells between spaces"),
        ('lat,lon,remark\n1,2,"old\n3,4,new', "line 2: a quotation mark is left open"),
        ("lat,lon\n12,4\nSource: a survey", "line 3: .* start it with #"),
        ("12,4\n13,5", "Name the columns"),
    ],
)
def test_a_table_with_no_one_meaning_is_refused_with_its_cause(saved, text, cause):
    with pytest.raises(sweep.InputError, match=cause):
        read_locations(saved(text))


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("time", "04:00"), ("lat_min", "30"), ("lat_ref", "51"), ("region", "SW"), ("lat_m", "5e6")],
)
def test_a_column_that_is_not_used_is_named_and_changes_nothing(saved, caplog, heading, cell):
    path = saved(f"name,lat,lon,h,{heading}\nA,52.5,4.25,0,{cell}")
    study = sweep.load_study("starter", locations=path, times=1)
    assert list(study.locations) == [sweep.Location(52.5, 4.25, 0, "A")]
    assert f"the column {heading!r} is not used" in caplog.text
    assert f"the column {heading!r} is not used" in study.inputs[-1]["notes"]


SITES = "name,lat,lon,h\nA,10.5,20,5\nB,-30,40.5,6\nC,41,-7,8\n"


@pytest.mark.parametrize(
    "row",
    [
        "Total,21.5,53.5,19",
        "Mean:,7.17,17.8,6",
        "Sum,,,19",
        "Total of 3 sites,21.5,53.5,19",
        ",21.5,53.5,19",
        "#D,1,2,3",
        "name,lat,lon,h",
    ],
)
def test_a_row_that_is_not_data_is_named_and_left_out(saved, row):
    sites, notes = with_notes(read_locations, saved(SITES + row))
    assert [site.name for site in sites] == ["A", "B", "C"]
    assert "the line 5 (" in notes


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("Max,47.8,-101.3,640", "looks like a total"),
        ("Razem,21.5,53.5,19", "looks like a total"),
        ("#4,1,2,", "height is empty"),
    ],
)
def test_a_row_that_may_be_a_station_is_kept_with_a_warning(saved, row, words):
    sites, notes = with_notes(read_locations, saved(SITES + row))
    assert sites[3].name == row.split(",")[0]
    assert words in notes


@pytest.mark.parametrize(
    ("header", "second", "names"),
    [
        ("Mark,Name", "Weir", ["W1", "W2"]),
        ("Mark,Name", "Ford", ["Weir", "Ford"]),
        ("Station,Name", "Weir", ["W1", "W2"]),
        ("Station,Name", "Ford", ["Weir", "Ford"]),
    ],
)
def test_codes_serve_where_names_repeat(saved, header, second, names):
    sites = read_locations(saved(f"{header},lat,lon\nW1,Weir,10,20\nW2,{second},11,21"))
    assert [site.name for site in sites] == names


@pytest.mark.parametrize("heading", ["station", "Standort"])
def test_two_horizons_in_one_file_are_refused(saved, heading):
    rows = [f"{name},{a + turn},9" for name, turn in (("P", 0), ("Q", 7)) for a in (0, 120, 240)]
    with pytest.raises(sweep.InputError, match="among P, Q"):
        read_horizon(saved("\n".join([f"{heading},az,el", *rows])))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("az,el,what\n0,5,tree\n90,9,wall\n180,5,tree\n270,9,wall", "'what' is not used"),
        ("az,distance,el,roof\n0,20,27,10\n90,30,18,10", "'distance', 'roof' are not used"),
        ("az el\n0 0.17\n90 0.52\n180 0.09\n270 0.3", "radians"),
        ("az,el\n" + "".join(f"{a % 350},5\n" for a in range(0, 700, 80)), "go round 2 times"),
    ],
)
def test_a_doubtful_horizon_is_read_with_a_warning(saved, text, words):
    points, notes = with_notes(read_horizon, saved(text))
    assert len(points) == len(text.strip().split("\n")) - 1
    assert words in notes


@pytest.mark.parametrize("read", [read_lines, read_text])
def test_a_flood_of_blank_lines_is_refused_by_name(tmp_path, read):
    (tmp_path / "blank.gz").write_bytes(gzip.compress(b" \n" * 2_000_000))
    with pytest.raises(sweep.InputError, match="limit of 1,000,000 lines"):
        read(tmp_path / "blank.gz")


@pytest.mark.parametrize(
    ("value", "limit"),
    [
        ("7" * 6000, "300 digits"),
        ("0x" + "f" * 6000, "300 digits"),
        ("{a" + ".b" * 100_000 + " = 1}", "50 levels"),
        ("[" * 60 + "]" * 60, "50 levels"),
        ("[" * 5000, "50 levels"),
    ],
    ids=range(5),
)
def test_toml_past_a_limit_is_refused_by_name(saved, value, limit):
    with pytest.raises(sweep.InputError, match=f"table.csv: .* limit of {limit}"):
        read_toml(saved(f"seed = {value}"))
    with pytest.raises(sweep.InputError, match=limit):
        parse_value(value)


@pytest.mark.parametrize("cell", ["52.5²", "5₂", "52①"])
def test_a_footnote_mark_is_not_read_as_a_digit(tmp_path, cell):
    path = tmp_path / "sites.csv"
    path.write_text(f"name,lat,lon\nDelft,{cell},4.4\n", encoding="utf-8")
    with pytest.raises(sweep.InputError, match=f"line 2: latitude_deg is '{cell}'"):
        read_locations(path)
