import inspect

import pytest
import xarray as xr

import xtimescale as xt


@pytest.mark.parametrize(
    ("accessor", "package"),
    [(xr.DataArray.tci, xt.tci), (xr.Dataset.tci, xt.tci), (xr.DataArray.prep, xt.prep)],
)
def test_accessors_forward_every_argument(accessor, package, monkeypatch):
    figures = {"plot": "tci_fit", "plot_loss": "tci_loss", "plot_population": "tci_population"}
    for name, method in inspect.getmembers(accessor, inspect.isfunction):
        if name.startswith("_"):
            continue
        module, target = (xt.plot, figures[name]) if name in figures else (package, name)
        signature = inspect.signature(getattr(module, target))
        first, *rest = signature.parameters.values()
        assert list(inspect.signature(method).parameters.values())[1:] == rest
        assert "Parameters" in method.__doc__
        monkeypatch.setattr(module, target, signature.bind)
        given = {parameter.name: object() for parameter in rest}
        assert method(accessor("data"), **given).arguments == {first.name: "data", **given}


def test_every_preparation_step_has_a_method():
    assert [name for name in dir(xr.DataArray.prep) if name[0] != "_"] == xt.prep.__all__
