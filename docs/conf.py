"""Build the manual with `sphinx-build -W docs build/manual`. That executes the tutorials."""

import os
import sys
from pathlib import Path

import xtimescale

sys.path.insert(0, str(Path(__file__).with_name("_extensions")))
# The pages run in other processes, and one of them imports `status_pictures` from there.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.getenv("PYTHONPATH"), sys.path[0]]))

project = "xtimescale"
author = "The xtimescale developers"
copyright = f"2026, {author}"
release = xtimescale.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "api_pages",
    "tutorial_pages",
    "examples",
]
html_theme = "furo"
html_title = f"xtimescale {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_sourcelink = False
# Options such as "l1" are typed with straight quotes.
smartquotes = False
myst_heading_anchors = 4
copybutton_exclude = ".linenos, .gp, .go"

nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_merge_streams = True
# A tutorial that warns fails the build. Progress bars would count as warnings.
os.environ["TQDM_DISABLE"] = "1"
# With any back end but the notebook's own, the pages would have no figures.
os.environ.pop("MPLBACKEND", None)
# Importing librosa imports a progress bar, which asks for widgets that it will never show.
os.environ["PYTHONWARNINGS"] = "ignore:IProgress not found"
nb_output_stderr = "warn"

default_role = "literal"
autodoc_typehints = "none"
napoleon_google_docstring = False
# Docstrings give dims where others give types, and describe several parameters at once.
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 100
