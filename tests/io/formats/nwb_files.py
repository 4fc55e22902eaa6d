"""Writing small simulated NWB files."""

import datetime

import numpy as np
import pynwb

VALUES = np.random.default_rng(0).normal(size=(1000, 2)) * 1e-5


def session(**columns):
    """A file's content with two electrodes, which have these columns."""
    content = pynwb.NWBFile("simulated", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    group = content.create_electrode_group("A", "shaft", "STG", content.create_device("amplifier"))
    for name in columns.keys() - set("xyz"):
        content.add_electrode_column(name, name)
    for row in range(2):
        own = {name: column[row] for name, column in columns.items()}
        content.add_electrode(group=group, location="STG", **own)
    return content


def add_series(content, name="lfp", values=VALUES, **options):
    region = content.create_electrode_table_region([0, 1], "all")
    timing = {} if "timestamps" in options else {"rate": 100.0}
    series = pynwb.ecephys.ElectricalSeries(
        name=name, data=values, electrodes=region, **timing, **options
    )
    content.add_acquisition(series)
    return series


def written(content, path, **options):
    with pynwb.NWBHDF5IO(path, "w", **options) as file:
        file.write(content)
    return path
