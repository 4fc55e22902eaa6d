import json
import subprocess
import sys

import pytest
import xarray as xr

import xtimescale as xt
from xtimescale.cli import main


@pytest.fixture
def files(response, design, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    response.to_netcdf("response.nc")
    design.to_table("design.tsv")
    return ["tci", "response.nc", "design.tsv", "--lags", "0", "1", "-o", "out.zarr"]


def test_tci_equals_the_function(files, response, design, capsys):
    options = "--n-null 5 --seed 2 --contexts natural --boundary not_left --crossfade 0.01"
    options += " --exclude-source sound01 --exclude-times 0 0.5 --lag-step 0.02"
    assert main(files + options.split()) == 0
    assert "out.zarr (3 " in capsys.readouterr().out
    expected = response.tci.estimate(
        design,
        lags=(0, 1),
        lag_step=0.02,
        n_null=5,
        seed=2,
        contexts="natural",
        boundary="not_left",
        crossfade=0.01,
        exclude_sources="sound01",
        exclude_times=(0, 0.5),
    )
    xr.testing.assert_identical(xt.open("out.zarr"), expected)


def test_nothing_is_overwritten_unless_asked(files, capsys):
    assert main([*files, "--n-null", "0"]) == 0
    assert main([*files, "--n-null", "2"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert main([*files, "--n-null", "3", "--overwrite"]) == 0
    assert json.loads(xt.open("out.zarr").attrs["parameters"])["n_null"] == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.nc design.tsv -o out.zarr", "absent.nc"),
        ("response.nc absent.tsv -o out.zarr", "absent.tsv"),
        ("response.nc design.tsv -o out.csv", ".zarr"),
        ("response.nc design.tsv -o response.nc --overwrite", "replace the response"),
        ("response.nc design.tsv -o out.zarr --variable x", "'response'"),
        ("response.nc design.tsv -o out.zarr --lags 0 3000", "seconds"),
    ],
)
def test_bad_input_is_one_line(files, arguments, message, capsys, tmp_path):
    assert main(["tci", *arguments.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert sorted(path.name for path in tmp_path.iterdir()) == ["design.tsv", "response.nc"]


def test_demo(tmp_path):
    command = [sys.executable, "-m", "xtimescale", "demo", "-o", str(tmp_path)]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    fit = xt.open(tmp_path / "windows.zarr")
    assert abs(fit.width / fit.true_width - 1).compute().median() < 0.1
    row = next(line for line in run.stdout.splitlines() if line.startswith("e7")).split()
    assert row[1:3] == ["400", f"{1e3 * float(fit.width[6]):.0f}"]
    assert (tmp_path / "window.png").read_bytes().startswith(b"\x89PNG")
    assert not run.stderr
    assert main(["demo", "-o", str(tmp_path)]) == 1
