"""Tests go through the public API, so that a move within the package does not break them."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import xtimescale as xt

HERE = Path(__file__).parent

# The files and folders that may use private names, and why.
ALLOWED = {
    "_core/": "The rules that all analyses share have no public names",
    "patch_points.py": "Names the sizes and steps that tests of public functions replace",
    "test_private_imports.py": "Has examples of what it looks for",
    "test_lint.py": "Has examples of the imports that the linters must refuse",
    "contract/test_limits.py": "Holds every method, and the manual, to the declared limits",
    "io/store/test_identity.py": "The identity of an analysis, which decides what may be resumed",
    "io/store/test_opening.py": "Later formats, and the error for a missing store",
    "io/store/test_overwriting.py": "The early check of a destination, and its error",
    "io/store/test_resuming.py": "The error for a store that is in the way",
    "io/store/test_s3.py": "The error for a missing store",
    "io/test_tidy.py": "The joining of tables whose columns differ, which only a study does",
    "released/test_release.py": "An import path that only the release offered",
    "network/test_dynamics.py": "The compiled transfer functions against their formulas",
    "plot/test_brain.py": "The renderer against a sphere's geometry",
    "prep/test_internals.py": "Chunked statistics against NumPy and SciPy, and contact names",
    "simulate/test_internals.py": "The carrier's spectrum, and summaries of given draws",
    "sound/test_auditory.py": "The cochlear filter against its stated bandwidth and slopes",
    "stats/test_internals.py": "Tukey's distribution against SciPy, and relabellings",
    "study/conftest.py": "Writes the simulated study that the tests share",
    "study/summaries.py": "Reports of facts, findings and sizes that no small study has",
    "study/test_configuration.py": "The options that a configuration gives, without a study",
    "study/test_group.py": "What the group step checks and depends on, without running it",
    "study/test_options.py": "The declared keys against the manual",
    "study/test_demo.py": "The writer of simulated datasets against their reader",
    "tci/checks/test_counts.py": "What one unit shows, without a design",
    "tci/checks/test_presentations.py": "Summed evidence against direct sums, and one electrode",
    "tci/checks/test_recurrence.py": "The calibrated test's null against permutations",
    "tci/checks/test_trends.py": "Trends of one channel against those that were added",
    "tci/designs/test_orders.py": "The drawing of orders against what is possible",
    "tci/designs/test_pairing.py": "Screened matching against the table of all pairs",
    "tci/fit/test_internals.py": "Predictions and their average against slow versions",
    "tci/fit/test_likelihood.py": "The likelihood against its dense form",
    "tci/spatial/test_components.py": "The covariance of a fold against all its pairs",
    "tci/test_stretching.py": "The joint fit against a general optimiser",
    "tf/decoding/test_classifier.py": "The classifier against scikit-learn",
    "timescale/likelihood/test_cosines.py": "The power of a finite epoch against explicit matrices",
    "timescale/likelihood/test_periodogram.py": "The Hann periodogram against explicit matrices",
    "timescale/likelihood/test_terms.py": "The terms and their descent against slow versions",
    "timescale/test_autocovariance.py": "Lagged sums against direct ones",
    "timescale/test_opinion.py": "The expected periodogram, which has no public name",
}


def is_public(path):
    """Whether a dotted name goes only through what each module lists in `__all__`."""
    if path in ("xtimescale.cli", "xtimescale.cli.main"):
        return True
    found = xt
    for name in path.split(".")[1:]:
        if name.startswith("__"):
            return True
        listed = found.__all__ if inspect.ismodule(found) else dir(found)
        if name.startswith("_") or name not in listed:
            return False
        found = getattr(found, name)
    return True


def dotted_names(node):
    match node:
        case ast.Import(names):
            return [alias.name for alias in names]
        case ast.ImportFrom(module, names):
            return [f"{module}.{alias.name}" for alias in names]
        case ast.Name(name):
            return [name]
        case ast.Attribute(owner, name):
            return [f"{start}.{name}" for start in dotted_names(owner)]
        case ast.Constant(str(text)):  # A target of monkeypatch, or a script for a subprocess.
            return re.findall(r"\bxtimescale(?:\.\w+)+", text)
    return []


def private_names(source):
    names = {name for node in ast.walk(ast.parse(source)) for name in dotted_names(node)}
    ours = (name for name in names if name.partition(".")[0] in ("xt", "xtimescale"))
    return sorted(name for name in ours if not is_public(name))


def test_only_the_listed_files_use_private_names():
    found = {
        file.relative_to(HERE).as_posix(): names
        for file in HERE.rglob("*.py")
        if (names := private_names(file.read_text("utf-8")))
    }
    unlisted = {file: found[file] for file in found if not file.startswith(tuple(ALLOWED))}
    assert not unlisted, "Use public names, or tests/patch_points.py"
    needless = [place for place in ALLOWED if not any(file.startswith(place) for file in found)]
    assert not needless, "Take these off the list"


@pytest.mark.parametrize(
    ("source", "private"),
    [
        ("from xtimescale import Status, tci", False),
        ("from xtimescale.cli import main", False),
        ("xt.tci.Design.from_table(path).sources", False),
        ("import xtimescale._core.errors", True),
        ("from xtimescale._core.errors import InputError", True),
        ("from xtimescale.tci import designs", True),
        ("from xtimescale.trf.ridge.models import ridge", True),
        ("xt.tf.wavelets.transform(x)", True),
        ("monkeypatch.setattr('xtimescale.tf.wavelets._PIECE', 64)", True),
    ],
)
def test_each_way_to_a_private_name_is_seen(source, private):
    assert bool(private_names(source)) == private
