import subprocess
import sys

import pytest

import xtimescale as xt

CHECK = """
import sys, warnings
import numpy as np, xarray as xr
before = set(sys.modules), dict(xr.get_options()), np.geterr(), list(warnings.filters)
import xtimescale
assert (dict(xr.get_options()), np.geterr(), list(warnings.filters)) == before[1:]
print(*{name.partition(".")[0] for name in set(sys.modules) - before[0]})
"""


@pytest.mark.slow
def test_import_loads_no_heavy_library_and_changes_no_setting():
    run = subprocess.run([sys.executable, "-c", CHECK], capture_output=True, text=True, check=True)
    assert set(run.stdout.split()) - set(sys.stdlib_module_names) == {"xtimescale"}


def test_every_public_name_resolves_and_completes():
    assert dir(xt) == sorted(xt.__all__)
    assert all(getattr(xt, name) for name in xt.__all__)
    assert not hasattr(xt, "read_nothing")
