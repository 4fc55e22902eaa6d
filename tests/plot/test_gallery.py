"""Every result has a figure, with labelled axes and units."""

import inspect
import re

import pytest
from matplotlib.figure import Figure

import xtimescale as xt
from tests.plot.gallery import GALLERY, NOT_DRAWN, OF_A_HEAD, SIGNALS

pytestmark = pytest.mark.slow

PACKAGES = (
    "tci",
    "trf",
    "timescale",
    "tf",
    "stats",
    "brain",
    "network",
    "simulate",
    "prep",
    "sound",
)


def test_every_public_function_is_in_the_gallery():
    public = {
        f"{package}.{name}"
        for package in PACKAGES
        for name in getattr(xt, package).__all__
        if inspect.isfunction(getattr(getattr(xt, package), name))
    }
    listed = {name.split()[0] for name in GALLERY} | SIGNALS | OF_A_HEAD | NOT_DRAWN
    assert listed == public | {"join_measures"}, "Give the result a figure in tests/plot/gallery.py"


def labels_of(figure):
    """Return the label of each axis that has ticks, or of one that shares its scale."""
    found = []
    for ax in figure.axes:
        for name in "xy":
            axis = getattr(ax, f"{name}axis")
            if ax.axison and len(axis.get_majorticklocs()):
                shared = getattr(ax, f"get_shared_{name}_axes")().get_siblings(ax)
                texts = [getattr(other, f"get_{name}label")() for other in shared]
                found.append(" ".join([*texts, getattr(figure, f"get_sup{name}label")()]).strip())
    return found


@pytest.mark.parametrize("name", GALLERY)
def test_axes_are_labelled_with_units(name):
    make, draw, units = GALLERY[name]
    figure = draw(make())
    assert isinstance(figure, Figure)
    labels = labels_of(figure)
    assert labels
    assert all(labels)
    assert not re.search(r"\((1|None|)\)|^(Value|None)", "\n".join(labels), re.MULTILINE)
    # In square brackets on the figures of xarray.
    stated = set(re.findall(r"[(\[]([^)\]]+)[)\]]", " ".join(labels)))
    assert stated >= set(units.split())
