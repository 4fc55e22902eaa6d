"""Every result has a figure, with labelled axes and units, in words that can be read."""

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


def words_of(figure):
    """Return the titles, the labels of axes, and the entries of legends."""
    texts = [*figure.texts]
    legends = [*figure.legends]
    for ax in figure.axes:
        texts += [ax.title, *ax.texts, *([ax.xaxis.label, ax.yaxis.label] if ax.axison else [])]
        legends += filter(None, [ax.get_legend()])
    texts += [text for legend in legends for text in legend.get_texts()]
    return [text for text in texts if text.get_visible() and text.get_text()]


@pytest.mark.parametrize("name", GALLERY)
def test_a_result_has_a_summary_and_a_readable_figure(name):
    make, draw, units = GALLERY[name]
    result = make()
    if not isinstance(result, dict):
        assert xt.summary(result).size
    figure = draw(result)
    assert isinstance(figure, Figure)
    if not draw.__qualname__.startswith("plain"):
        figure.draw_without_rendering()
        page = figure.bbox.padded(1)
        for text in words_of(figure):
            assert not re.search(r"[_^]", text.get_text())
            assert all(page.contains(*corner) for corner in text.get_window_extent().corners()), (
                text
            )
    labels = labels_of(figure)
    assert labels
    assert all(labels)
    assert not re.search(r"\((1|None|)\)|^(Value|None)", "\n".join(labels), re.MULTILINE)
    # In square brackets on the figures of xarray.
    stated = set(re.findall(r"[(\[]([^)\]]+)[)\]]", " ".join(labels)))
    assert stated >= set(units.split())
