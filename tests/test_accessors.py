import inspect

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt

ACCESSORS = [
    xr.DataArray.tci,
    xr.Dataset.tci,
    xr.DataArray.prep,
    xr.DataArray.sound,
    xr.DataArray.trf,
    xr.Dataset.trf,
    xr.DataArray.timescale,
    xr.Dataset.timescale,
    xr.DataArray.tf,
    xr.Dataset.tf,
]


@pytest.mark.parametrize("accessor", ACCESSORS)
def test_accessors_forward_every_argument(accessor, monkeypatch):
    for name, method in inspect.getmembers(accessor, inspect.isfunction):
        if name.startswith("_"):
            continue
        package, target, _ = method.__code__.co_names
        assert target == name or (package == "plot" and name.startswith("plot"))
        module = getattr(xt, package)
        signature = inspect.signature(getattr(module, target))
        first, *rest = signature.parameters.values()
        assert list(inspect.signature(method).parameters.values())[1:] == rest
        assert "Parameters" in method.__doc__
        monkeypatch.setattr(module, target, signature.bind)
        given = {parameter.name: object() for parameter in rest}
        assert method(accessor("data"), **given).arguments == {first.name: "data", **given}


def test_every_preparation_step_has_a_method():
    # Spike times are no DataArray.
    steps = [name for name in xt.prep.__all__ if name != "bin_spikes"]
    assert [name for name in dir(xr.DataArray.prep) if name[0] != "_"] == steps


@pytest.mark.parametrize("name", [n for n in xt.__all__ if inspect.ismodule(getattr(xt, n))])
def test_completion_offers_public_names_with_readable_signatures(name):
    package = getattr(xt, name)
    assert dir(package) == sorted(package.__all__)
    for member in package.__all__:
        assert "numpy._typing._array_like" not in str(inspect.signature(getattr(package, member)))


@pytest.mark.parametrize("name", ["prep", "sound", "tci", "tf", "timescale", "trf"])
def test_an_accessor_does_not_pass_for_a_coordinate_of_its_name(name):
    data = xr.DataArray([1.0, 2.0], {name: ("trial", ["low", "high"])}, "trial", name="y")
    variables = data.reset_coords()
    for holder in [data, *([variables] if hasattr(xr.Dataset, name) else [])]:
        hidden = getattr(holder, name)
        for use in (
            lambda x: x == "low",
            lambda x: x != "low",
            lambda x: x > 0,
            lambda x: x.values,
            lambda x: data[name] == x,
            np.unique,
            list,
        ):
            with pytest.raises((xt.InputError, TypeError, AttributeError), match=rf"\['{name}'\]"):
                use(hidden)


def test_an_accessor_that_hides_nothing_is_an_ordinary_object():
    accessor = xr.DataArray([1.0]).sound
    assert accessor != "low"
    assert accessor in {accessor}
    with pytest.raises(AttributeError, match=r"no attribute 'envelop'$"):
        accessor.envelop()
