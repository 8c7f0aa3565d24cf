import pytest

import sweep


@pytest.mark.parametrize("url", ["s3://bucket/x.zarr", "simplecache::gs://bucket/x.zarr"])
def test_a_url_is_refused_by_name_and_makes_no_folder(
    cli, small_study, small_store, tmp_path, monkeypatch, url
):
    monkeypatch.chdir(tmp_path)
    for command in (
        ["run", small_study, "--out"],
        ["submit", small_study, "--cluster", "loopback", "--dry-run", "--out"],
        ["report", small_store, "--out"],
        ["report", small_store, "--figures"],
        ["rtk", "--demo", "--out"],
        ["diff", small_store],
        *([name] for name in ("init", "status", "table", "verify", "report")),
    ):
        found = cli(*command, url)
        assert found.status == 2
        assert url in found.err
        assert "is a URL" in found.err
    for function in (sweep.open_store, lambda out: sweep.run(small_study, out)):
        with pytest.raises(sweep.InputError, match="is a URL"):
            function(url)
    assert not list(tmp_path.iterdir())


def test_a_colon_elsewhere_in_a_path_is_no_url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("run-12:30.toml", "2023-02-19T12:/a.toml", tmp_path / "s3:/a.toml"):
        assert sweep.init(name).exists()
