"""Every result declares its kind, and is recognised without that."""

import pytest
import xarray as xr

import xtimescale as xt
from tests.contract import data
from tests.plot import gallery
from xtimescale._core.results import Kind, kind_of, main_estimate
from xtimescale.cli import main

USERS_OWN_TABLE = "stats.mixed_model points"


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in gallery.GALLERY if name != USERS_OWN_TABLE])
def test_a_result_declares_its_kind_and_is_recognised_without_attributes(name):
    result = gallery.GALLERY[name][0]()
    if isinstance(result, dict):  # The figure compares several results of one kind.
        result = next(iter(result.values()))
    kind = kind_of(result)
    if isinstance(result, xr.DataArray):
        assert kind is None
        return
    assert result.attrs["method"] in kind.methods
    bare = result.drop_attrs()
    assert main_estimate(bare) == main_estimate(result)
    if kind.marks:
        assert kind_of(bare) is kind


def test_every_declared_method_exists():
    for method in {method for kind in Kind for method in kind.methods}:
        package, _, name = method.rpartition(".")
        assert name in (getattr(xt, package) if package else xt).__all__


def test_the_declared_kind_outweighs_variables_that_were_added():
    fit = gallery.fit().assign(matched_width=gallery.fit().width, kernel=1.0)
    assert kind_of(fit) is Kind.INTEGRATION_WINDOWS
    assert main_estimate(fit) == "width"


def test_a_kind_that_is_only_recognised_does_not_choose_the_main_estimate():
    assert main_estimate(xr.Dataset({"r": 0.5, "r_squared": 0.9})) == "r_squared"


def test_scores_alone_are_no_longer_a_model():
    scores = gallery.model()[["score", "status"]]
    assert kind_of(scores) is None
    assert "Pearson" in scores.trf.plot().axes[0].get_ylabel()


def test_a_decoder_without_its_pattern_still_looks_forward():
    """With `feature` as its channels, only the declaration tells its direction."""
    response = data.listening().reset_coords(drop=True).rename(electrode="frequency")
    response = response.assign_coords(frequency=[1.0, 2, 3])
    envelope = data.stimulus().sel(feature="level", drop=True)
    model = response.trf.decoder(envelope, (0, 0.07), alpha=1, dim="frequency")
    found = model.drop_vars("pattern").trf.predict(response)
    xr.testing.assert_identical(found, model.trf.predict(response))


@pytest.mark.parametrize("attributes", [True, False])
def test_a_stored_result_is_known_with_or_without_attributes(tmp_path, capsys, attributes):
    path = str(tmp_path / "model.nc")
    (gallery.model() if attributes else gallery.model().drop_attrs()).to_netcdf(path)
    assert main(["info", path]) == 0
    assert "Kind: response functions, whose main estimate is score" in capsys.readouterr().out
    joined = xt.join_measures(tci=gallery.fit(), trf=xt.open(path))
    xr.testing.assert_allclose(
        joined.trf_width.variable, gallery.model().trf.extent().width.variable
    )
