import logging
import math

import pytest

import sweep
from sweep.engine.slurm.profile import read_profile
from sweep.sky.locations import read_locations
from tests.helpers import ROOT, SMALL_STUDY


@pytest.fixture
def saved(tmp_path):
    def saved(text, encoding="utf-8", name="sites.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return saved


@pytest.mark.parametrize(
    ("heading", "cell", "height_m"),
    [
        ("height_km", "500", 500_000),
        ("Altitude [ft]", "1000", 304.8),
        ("Height in metres", "12", 12),
        ("HeightKm", "0.5", 500),
        ("h (mm)", "2500", 2.5),
        ("alt_cm", "250", 2.5),
        ("Elev (feet)", "10", 3.048),
        ("height_ft,height_m", "10,3", 3),
        ("elev,height", "10,3", 3),
    ],
)
def test_a_heights_unit_is_converted(saved, caplog, heading, cell, height_m):
    (site,) = read_locations(saved(f"name,lat,lon,{heading}\nA,52,4,{cell}"))
    assert site.height_m == pytest.approx(height_m)
    assert len(caplog.messages) == heading.count(",")


def test_angles_are_converted(saved):
    (site,) = read_locations(saved(f"lat_rad,Longitude (gon)\n{math.pi / 6},-100"))
    assert (site.latitude_deg, site.longitude_deg) == pytest.approx((30, -90))
    sky = sweep.read_sky(saved(f"sv,az (semicircles),Elevation [radians]\nG1,1.5,{math.pi / 4}"))
    assert list(sky.iloc[0, 1:]) == pytest.approx([270, 45])
    assert sky.attrs["notes"] == []


@pytest.mark.parametrize(
    ("header", "named"),
    [
        ("lat,lon,height_yd", "unit of the column 'height_yd'"),
        ("lat,lon,Elevation (deg)", r"unit of the column 'Elevation \(deg\)'"),
        ("lat_m,lon,h", "'lat_m'.* no latitude_deg"),
        ("lat,lon_ddmm,h", "'lon_ddmm'.* no longitude_deg"),
        ("lat,lon,height,altitude", "more than one column gives height_m"),
    ],
)
def test_a_column_that_cannot_be_converted_is_refused_by_name(saved, header, named):
    with pytest.raises(sweep.InputError, match=named):
        read_locations(saved(f"{header}\n52,4,10"))


@pytest.mark.parametrize("heading", ["Höhe", "z", "antenna height", "elevation_mask"])
def test_a_column_of_numbers_that_may_be_the_height_is_named(saved, caplog, heading):
    (site,) = read_locations(saved(f",name,lat,lon,country,{heading}\n0,A,52,4,NL,-10.5"))
    assert site.height_m == 0
    assert f"so it is 0. If {heading!r} holds it" in caplog.text
    caplog.clear()
    read_locations(saved(f"name,lat,lon,h,{heading}\nA,52,4,3,10"))
    (warning,) = caplog.messages
    assert warning.endswith(f"the column {heading!r} is not used.")


@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        ("Site Name,", "A,", "A"),
        ("id,", "7,", "7"),
        ("ID,Station name,", "x,A,", "A"),
        ("site_name,name,", "x,A,", "A"),
        ("", "", "52N 4.4W"),
    ],
)
def test_names_come_from_the_best_column_or_from_the_coordinates(saved, header, row, name):
    (site,) = read_locations(saved(f"{header}Latitude,Longitude\n{row}52,-4.4"))
    assert site == sweep.Location(52, -4.4, 0, name)


def test_sites_that_look_like_radians_give_a_warning(saved, caplog):
    read_locations(saved("lat,lon\n0.9,0.1\n5.6,0.2"))
    assert not caplog.messages
    read_locations(saved("lat,lon\n0.9,0.1\n-0.56,2.02"))
    assert "radians" in caplog.text


def test_windows_1252_is_read_with_a_warning_that_shows_the_names(saved, caplog):
    sites = read_locations(saved("name;lat;lon\nZürich;47;8\nLima;1;2\nŠibenik;43;16", "cp1252"))
    assert [site.name for site in sites] == ["Zürich", "Lima", "Šibenik"]
    (warning,) = caplog.records
    assert warning.levelno == logging.WARNING
    assert "Windows-1252: 'Zürich', 'Šibenik'. If that is wrong" in warning.getMessage()


def test_studies_profiles_and_skies_may_be_in_windows_1252_too(saved, caplog):
    study = saved(SMALL_STUDY.replace("Delft", "Zürich"), "cp1252", "s.toml")
    assert sweep.load_study(study).location_names[0] == "Zürich"
    generic = ROOT / "cluster/generic.toml"
    assert read_profile(saved(f"# Jülich\n{generic.read_text()}", "cp1252", generic.name)) == (
        read_profile(generic)
    )
    assert sweep.read_sky(saved("sat,az (°),el (°)\nG01,10,20", "cp1252"))["elevation_deg"][0] == 20
    assert len(caplog.messages) == 3


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("東京", "shift_jis")])
def test_an_option_or_a_key_names_another_encoding(saved, caplog, name, encoding):
    study = saved(f"# Ünicode\n{SMALL_STUDY}", name="s.toml")
    sites = saved(f"name,lat,lon\n{name},50,30", encoding)
    for options in ({"encoding": encoding}, {"settings": {"locations.encoding": encoding}}):
        loaded = sweep.load_study(study, locations=sites, **options)
        assert loaded.location_names == [name]
        assert f"read as {encoding}" in loaded.inputs[-1]["notes"]
    study = saved(SMALL_STUDY.replace("Delft", name), encoding, "s.toml")
    assert sweep.load_study(study, encoding=encoding).location_names[0] == name
    assert all(each.levelno < logging.WARNING for each in caplog.records)


def test_an_encoding_is_used_refused_or_named_as_idle(saved, small_study, caplog):
    sweep.load_study(small_study, encoding="cp1250")
    assert "cp1250 has no effect" in caplog.text
    for encoding in ("klingon", "hex"):
        with pytest.raises(sweep.InputError, match=f"'{encoding}' is unknown"):
            sweep.load_study(small_study, encoding=encoding)
    with pytest.raises(sweep.InputError, match="is for a file"):
        sweep.load_study(small_study, settings={"locations.encoding": "cp1250"})
    with pytest.raises(sweep.InputError, match=r"line 2: the text is not Windows-1252.*--encoding"):
        read_locations(saved("name,lat,lon\nŤ,50,30", "cp1250"))


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("name,lat,lon,h_km\nA,52.5N,4.25,1.5\nB,-32,115.9,0\n", read_locations),
        ("sat,az,el\nG01,10.5,20\nE02,200,45.5\n", lambda p: sweep.read_sky(p).values.tolist()),
    ],
)
def test_a_damaged_table_gives_its_whole_rows_unchanged_or_an_input_error(saved, text, read):
    whole = read(saved(text))
    lines = text.splitlines(keepends=True)
    dropped = ["".join(lines[:i] + lines[i + 1 :]) for i in range(3)]
    doubled = ["".join(lines[: i + 1] + lines[i:]) for i in range(3)]
    for damaged in [*dropped, *doubled, *(text[:end] for end in range(len(text)))]:
        try:
            rows = read(saved(damaged))
        except sweep.InputError:
            continue
        assert all(row in whole for row in rows[: damaged.count("\n") - 1])


def test_a_stray_byte_in_utf_8_is_named_with_its_line(tmp_path):
    (tmp_path / "sites.csv").write_bytes("name,lat,lon\nMünchen-Süd,48,11\n".encode() + b"\xe9,1,2")
    with pytest.raises(sweep.InputError, match="line 3: the text is not UTF-8"):
        read_locations(tmp_path / "sites.csv")
