import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import dask
import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtimescale as xt
from tests import patch_points
from tests.s3_server import KEY, SECRET
from xtimescale.cli import main


@pytest.fixture
def files(response, design, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    response.to_netcdf("response.nc")
    design.to_table("design.tsv")
    return ["tci", "response.nc", "design.tsv", "--lags", "0", "1", "-o", "out.zarr"]


def table_at(path):
    exact = {"width": lambda cell: np.nan if cell == "n/a" else float(cell)}
    return pd.read_csv(path, sep="\t", converters=exact)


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


@pytest.mark.slow
def test_tci_repairs_on_request(files, response, design):
    spoiled = xt.simulate.add_fault(response, "loud_repetition", repetition=1)
    spoiled.to_netcdf("response.nc")
    assert main([*files, "--n-null", "0", "--repair", "--interval", "0.9", "--resume"]) == 0
    expected = spoiled.tci.repair().tci.estimate(design, lags=(0, 1), n_null=0, interval=0.9)
    xr.testing.assert_allclose(xt.open("out.zarr").width_low, expected.width_low)
    assert not expected.status.any()
    np.testing.assert_allclose(table_at("out.tsv")["width_low"], expected.width_low)


@pytest.mark.slow
def test_tci_tries_the_given_widths_and_writes_a_table(files, response, design):
    assert main([*files, "--n-null", "0", "--widths", "0.03:0.5:9", "0.7"]) == 0
    widths = [*np.geomspace(0.03, 0.5, 9), 0.7]
    expected = response.tci.estimate(design, lags=(0, 1), n_null=0, widths=widths)
    xr.testing.assert_identical(xt.open("out.zarr"), expected)
    table = table_at("out.tsv")
    assert table.columns[:5].tolist() == ["electrode", "width", "center", "p_value", "status"]
    pd.testing.assert_frame_equal(table, xt.to_table(expected), check_dtype=False)
    assert json.loads(Path("out.json").read_text())["width"]["Units"] == "s"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "option"), [("out.tsv", []), ("t.tsv", ["--table", "t.tsv"])])
def test_the_table_follows_the_store(files, response, name, option):
    quick = [*files, "--n-null", "0", "--widths", "0.03:0.5:9", *option]
    xt.join_subjects({"a": response}).to_netcdf("response.nc")
    assert main([*quick, "--re"]) == main([*quick, "--resume"]) == 0
    xt.join_subjects({"b": response}).to_netcdf("response.nc")
    assert main([*quick, "--append-dim", "electrode"]) == 0
    assert table_at(name)["subject"].tolist() == list("aaabbb")
    assert table_at(name)["electrode"].tolist() == 2 * response["electrode"].values.tolist()
    assert main([*quick, "--overwrite"]) == 0
    assert table_at(name)["subject"].tolist() == list("bbb")


@pytest.mark.slow
@pytest.mark.filterwarnings("always::xtimescale.DataWarning")
def test_a_table_that_nobody_asked_for_costs_no_file_and_fails_no_command(files, response, capsys):
    def warning(*options):
        assert main([*files, "--n-null", "0", "--widths", "0.03:0.5:9", *options]) == 0
        return capsys.readouterr().err

    design = Path("design.tsv").read_bytes()
    assert "holds something else" in warning("-o", "design.zarr", "--overwrite")
    assert Path("design.tsv").read_bytes() == design
    assert not warning()
    assert "earlier run" in warning("-o", "out.nc")
    table_at("out.tsv").assign(region="STG").to_csv("out.tsv", sep="\t", index=False)
    assert "holds something else" in warning("--overwrite")
    assert "region" in table_at("out.tsv")
    response.assign_coords(electrode=["a", "b", "\x07"]).to_netcdf("response.nc")
    assert "No table was written" in warning("-o", "bell.zarr")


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
        ("response.nc design.tsv -o out.zarr --widths 30 60", "seconds"),
        ("response.nc design.tsv -o out.zarr --table t.txt", ".tsv"),
        ("response.nc design.tsv -o out.zarr --table absent/t.tsv", "create the folder"),
        ("response.nc design.tsv -o out.zarr --table memory://t.tsv", "URL"),
        ("response.nc design.tsv -o out.zarr --table design.tsv --overwrite", "the design"),
        ("response.nc design.tsv -o out.nc --resume", "--resume needs a zarr store"),
        ("response.nc design.tsv -o out.zarr --chunks sensor=2", "'electrode'"),
        ("response.nc design.tsv -o out.zarr --append-dim subject", "--append-dim='subject'"),
        ("response.nc design.tsv -o out.zarr --scheduler nonsense://127.0.0.1:1", "No dask"),
    ],
)
def test_bad_input_is_one_line(files, arguments, message, capsys, tmp_path):
    assert main(["tci", *arguments.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert sorted(path.name for path in tmp_path.iterdir()) == ["design.tsv", "response.nc"]


def test_a_failed_connection_is_not_left_as_the_default_scheduler(files, capsys, monkeypatch):
    before, held = dask.config.get("scheduler", None), []

    class Held(distributed.Client):
        """A client that no garbage collection tidies up, even if it is half made."""

        def __init__(self, *args, **kwargs):
            held.append(self)
            super().__init__(*args, **kwargs)

    monkeypatch.setattr(distributed, "Client", Held)
    assert main([*files, "--scheduler", "nonsense://127.0.0.1:1"]) == 1
    assert "No dask" in capsys.readouterr().err
    assert held
    assert dask.config.get("scheduler", None) == before


@pytest.mark.parametrize(
    "options",
    [
        "--workers 0",
        "--workers 2 --scheduler tcp://127.0.0.1:1",
        "--chunks 3",
        "--widths 50ms",
        "--widths 1:0.1:5",
        "--storage-option dummy-secret",
        "--storage-option key=a secret=dummy-secret",
    ],
)
def test_a_misused_option_is_one_line(options, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["tci", "response.nc", "design.tsv", "-o", "out.zarr", *options.split()])
    (line,) = capsys.readouterr().err.splitlines()
    assert "dummy-secret" not in line


def test_a_running_cluster_does_the_work_and_a_bar_follows_it(
    files, cluster, response, design, capsys, monkeypatch
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    patch_points.PROGRESS_PATIENCE.set(monkeypatch, 0)
    before = cluster.scheduler.n_tasks
    assert main([*files, "--n-null", "0", "--scheduler", cluster.scheduler_address]) == 0
    assert cluster.scheduler.n_tasks > before
    assert "chunks:   0%" in capsys.readouterr().err
    expected = response.tci.estimate(design, lags=(0, 1), n_null=0)
    xr.testing.assert_identical(xt.open("out.zarr"), expected)


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
def test_ctrl_c_and_resume_on_s3(files, s3, response, design, capsys):
    url, storage = (
        f"{s3.url}/out.zarr",
        [f"--storage-option={k}={v}" for k, v in s3.options.items()],
    )
    command = [*files[:-1], url, "--n-null", "0", "--chunks", "electrode=2", "--resume", *storage]
    reached, signalled = threading.Event(), threading.Event()

    def stall(method, key):
        if method == "PUT" and "/width/c/" in key:
            reached.set()
            signalled.wait(200)

    s3.refuse = stall
    with subprocess.Popen(
        [sys.executable, "-m", "xtimescale", *command, "--workers", "1"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell starts background jobs with Ctrl-C ignored, and the command would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not reached.wait(0.1):
            assert process.poll() is None, process.stderr.read()
        # As a terminal does, to the command and its workers.
        os.killpg(process.pid, signal.SIGINT)
        signalled.set()
        errors = process.stderr.read()
    assert errors == "xtimescale: error: interrupted. Run the same command again to go on.\n"
    assert process.returncode == 130

    assert main(["info", url, *storage]) == 0
    shown = capsys.readouterr().out
    assert all(part in shown for part in ("UNFINISHED", "--resume", "n_null", "response.nc"))
    assert main([*command, "--seed", "1"]) == 1
    assert "the parameter seed was 0 and is now 1" in capsys.readouterr().err
    assert main(command) == main(["info", url, *storage]) == 0
    shown += capsys.readouterr().out
    assert KEY not in shown
    assert SECRET not in shown
    expected = response.tci.estimate(design, lags=(0, 1), n_null=0)
    xr.testing.assert_identical(xt.open(url, storage_options=s3.options), expected)


def test_info(files, capsys):
    assert main([*files, "--n-null", "0", "--zarr-format", "2"]) == 0
    capsys.readouterr()
    assert main(["info", "out.zarr"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "out.zarr: Dataset, zarr 2" in lines[0]
    assert {
        "Dims: electrode 3, segment_duration 4, lag 101",
        "width float64 (electrode) integration width [s]",
        "lag 0 to 1 s",
        "Status: 3 ok",
        "n_null 0",
        f'xtimescale_version "{xt.__version__}"',
    } <= set(lines)
    assert main(["info", "response.nc"]) == 0
    assert "netCDF" in capsys.readouterr().out
    assert main(["info", "absent.zarr"]) == 1
    assert "does not exist" in capsys.readouterr().err


@pytest.mark.slow
def test_demo(tmp_path):
    command = [sys.executable, "-m", "xtimescale", "demo", "-o", str(tmp_path)]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    fit = xt.open(tmp_path / "windows.zarr")
    assert abs(fit.width / fit.true_width - 1).compute().median() < 0.1
    row = next(line for line in run.stdout.splitlines() if line.startswith("e7")).split()
    assert row[1:3] == ["400", f"{1e3 * float(fit.width[6]):.0f}"]
    assert (tmp_path / "window.png").read_bytes().startswith(b"\x89PNG")
    np.testing.assert_array_equal(table_at(tmp_path / "windows.tsv")["width"], fit.width)
    assert not run.stderr
    assert main(["demo", "-o", str(tmp_path)]) == 1
