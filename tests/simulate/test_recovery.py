import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import soundfile
import xarray as xr
from numpy.testing import assert_allclose

import xtimescale as xt
from tests import patch_points
from xtimescale.cli import main

pytestmark = pytest.mark.slow

SMALL = {"widths": [0.06, 0.2], "centers": [0.1, 0.3], "n_draws": 1, "reliabilities": 0.3}


@pytest.fixture(scope="module")
def stimuli():
    return xt.tci.make_stimuli(xt.simulate.sounds(6, rate=2000))


@pytest.fixture(scope="module")
def result(stimuli):
    return xt.simulate.validate(*stimuli, models=["waveform", "spectrotemporal"], **SMALL)


def test_causal_windows_are_recovered(result):
    assert result.true_width.values.tolist() == [0.06, 0.06, 0.2]
    assert result.true_center.values.tolist() == [0.1, 0.3, 0.3]
    assert_allclose(result.true_reliability, 0.3, atol=0.002)
    full = result.sel(analysis="full")
    assert full.width_error.sel(model="waveform") < 0.25
    assert (full.center_error < 0.1).all()
    relative = result.width / result.true_width - 1
    assert_allclose(result.width_error, abs(relative).median("electrode"))
    assert_allclose(result.width_bias, relative.median("electrode"))


def test_the_boundary_term_is_ablated(result):
    strength = result.boundary_strength.sel(model="spectrotemporal")
    assert strength.sel(analysis="full").any()
    assert not strength.sel(analysis="no_boundary_term").any()


def test_options_reach_the_fit_and_failures_count_against_it(stimuli, result, monkeypatch):
    calls = []

    def estimate(response, design, **options):
        calls.append(options)
        fit = xt.tci.estimate(response, design, lag_step=0.05, widths=[0.1, 0.2], **options)
        return fit.assign(width=fit.width.where(fit.electrode == "e1"))

    patch_points.ESTIMATE_OF_VALIDATE.set(monkeypatch, estimate)
    failing = xt.simulate.validate(
        *stimuli, models="waveform", **SMALL | {"reliabilities": [0.3, 0.2]}
    )
    assert [call.get("bias_correction", True) for call in calls] == [True, True, False] * 2
    assert {call["method"] for call in calls} == {"published"}
    assert (failing.n_failed == 2).all()
    assert np.isinf(failing.width_error).all()
    assert np.isfinite(failing.width_bias).all()
    # Leaving out a model or adding a reliability does not change the noise of the others.
    assert_allclose(failing.true_reliability[0, 1], result.true_reliability[0, 0], rtol=1e-12)
    assert abs(failing.true_reliability - failing.reliability).max() < 0.002


def test_figure_and_store(result, tmp_path):
    xt.save(result, tmp_path / "result.nc")
    reopened = xt.open(tmp_path / "result.nc").load()
    xr.testing.assert_identical(reopened, result)
    figure = xt.plot.tci_validation(reopened)
    assert len(figure.axes) == 4 * 2
    ablated = result.sel(analysis="no_boundary_term", model="spectrotemporal", reliability=0.3)
    assert_allclose(figure.axes[4].lines[1].get_ydata(), 1e3 * ablated.width)
    assert len(xt.plot.tci_validation(ablated, quantity="center").axes) == 1
    plt.close("all")
    with pytest.raises(xt.InputError, match=r"simulate\.validate"):
        xt.plot.tci_validation(result.drop_vars("width"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "'published'"),
        ({"models": []}, "'waveform'"),
        ({"reliabilities": [0.1, 10]}, "between 0 and 1"),
        ({"widths": 0.5, "centers": 0.1}, "before the sound"),
        ({"design": "design.tsv"}, "from_table"),
    ],
)
def test_bad_options(stimuli, options, message):
    with pytest.raises(xt.InputError, match=message):
        xt.simulate.validate(stimuli[0], **options)


def test_command(stimuli, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    audio, design = stimuli
    for row in audio:
        soundfile.write(f"{row.sequence.item()}.wav", row.values, 2000, subtype="FLOAT")
    command = "validate . -o out --models waveform --reliabilities 0.4 --n-draws 1 --noise white"
    command = [*command.split(), "--no-ablations", "--seed", "2"]
    design.to_table("design.tsv")
    assert main([*command, "--design", "design.tsv"]) == 0
    plt.close("all")
    saved = xt.open("out/validation.zarr")
    assert dict(saved.sizes) == {"analysis": 1, "model": 1, "reliability": 1, "electrode": 15}
    assert json.loads(saved.parameters).items() >= {"seed": 2, "noise": "white"}.items()
    assert f"{saved.width_error.values.item():.1%}" in capsys.readouterr().out
    assert saved.width_error < 0.2
    assert (tmp_path / "out/validation.png").stat().st_size
    table = (tmp_path / "out/validation.tsv").read_text().splitlines()
    assert table[0].startswith("electrode\tanalysis\tmodel\treliability\twidth\t")
    assert [float(row.split("\t")[4]) for row in table[1:]] == saved.width.values.ravel().tolist()

    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err
    (tmp_path / f"{design.sequences[0]}.wav").unlink()
    assert main([*command, "--overwrite", "--design", "design.tsv"]) == 1
    assert design.sequences[0] in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:.*matches are uncertain")
def test_the_design_of_trials_of_unequal_length_is_recovered():
    audio, design = xt.tci.make_stimuli(
        xt.simulate.sounds(6, duration=0.5, rate=4000),
        segment_durations=[0.05, 0.1, 0.5],
        crossfade=0.01,
        interleave=True,
        max_sequence_duration=4,
    )
    assert np.ptp(audio.count("time").values) > 0
    options = SMALL | {"models": ["waveform"], "ablations": False}
    given, recovered = (xt.simulate.validate(audio, one, **options) for one in (design, None))
    assert_allclose(recovered.width, given.width, rtol=0.05)
