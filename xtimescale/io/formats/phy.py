"""The folders that Kilosort writes and Phy curates."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xtimescale._core.arrays import Floats, Integers, positions_by_code
from xtimescale._core.errors import InputError, MissingFileError, listing, warn
from xtimescale._core.observation import ALWAYS, extent_of
from xtimescale._core.tables import read_table
from xtimescale._core.tables.decoding import decode
from xtimescale.io.formats.files import explaining_failure
from xtimescale.io.formats.sorting import Sorting

# Parsing the whole file would fail on a Windows path in plain quotes, such as 'C:\Users'.
_RATE = re.compile(r"^sample_rate\s*=([^#\r\n]*)", re.MULTILINE)
_NUMBER = re.compile(r"(?:np\.\w+\()?([\d_]+\.?\d*(?:[eE][+-]?\d+)?)\)?;?")
_CURATED = ("cluster_group.tsv", "cluster_groups.csv")


def phy_units(folder: Path, rate: float | None, keep_noise: bool) -> Sorting:
    """Read the clusters that have spikes. Those that were merged or split have none left."""
    if not (folder / "spike_times.npy").exists():
        inner = sorted(file.parent.name for file in folder.glob("*/spike_times.npy"))
        fix = f"Give one of its folders {listing(inner)}" if inner else "Give the sorter's folder"
        raise MissingFileError(f"{folder} has no spike_times.npy. {fix}, or an NWB file.")
    rate = _sample_rate(folder / "params.py") if rate is None else rate
    samples = _integers(folder / "spike_times.npy")
    # Curation changes the clusters, and leaves the templates as the sorter made them.
    curated = (source := folder / "spike_clusters.npy").exists() or source.is_symlink()
    clusters = _integers(source := source if curated else folder / "spike_templates.npy")
    if clusters.size != samples.size:
        raise InputError(
            f"In {folder.name}, spike_times.npy has {samples.size} spikes and {source.name} has "
            f"{clusters.size}. Both must come from the same sorting."
        )
    codes, labels = pd.factorize(clusters, sort=True)
    times = [np.sort(samples[own]) / rate for own in positions_by_code(codes, labels.size)]
    facts = _cluster_facts(folder)
    _check_facts(facts, pd.Series([own.size for own in times], labels), source, curated=curated)
    facts = facts.reindex(labels)
    facts["group"] = facts["group"].fillna("unsorted")
    kept = np.flatnonzero(keep_noise | (facts["group"] != "noise"))
    observed = [(ALWAYS, extent_of(times))] * kept.size
    return Sorting(labels[kept], [times[at] for at in kept], observed, facts.iloc[kept])


def _sample_rate(file: Path) -> float:
    """Read the rate from the text of params.py, which is never run."""
    stated = (
        _RATE.findall(decode(file.read_bytes(), file.name, "latin-1")) if file.is_file() else []
    )
    number = _NUMBER.fullmatch(stated[-1].strip()) if stated else None
    if number is None or not float(number[1].replace("_", "")):
        found = f"has the sample_rate {stated[-1].strip()!r}" if stated else "gives no sample_rate"
        raise InputError(
            f"{file} {found if file.is_file() else 'is missing'}, and a number is needed to turn "
            "samples into seconds. Pass the recording's rate, as in rate=30_000."
        )
    return float(number[1].replace("_", ""))


def _integers(file: Path) -> Integers:
    """Read a whole number for each spike. MATLAB saves them as a column, of any type."""
    if not file.exists():
        raise MissingFileError(
            f"{file} is missing. A sorting needs spike_clusters.npy, or else spike_templates.npy."
        )
    with explaining_failure(file, "a NumPy array of numbers"):
        values = np.load(file, allow_pickle=False)
        flat = np.squeeze(values).ndim <= 1
    kind = values.dtype.kind
    if not flat or kind not in "fiu" or (kind == "f" and not _whole(values)):
        raise InputError(
            f"{file.name} holds {values.dtype} values of shape {values.shape}, and a whole number "
            "for each spike is needed: its sample or its cluster. Use the sorter's own file."
        )
    # A spike just before the first sample wraps round in uint64, and this undoes that.
    whole: Integers = values.ravel().astype(np.int64, copy=False)
    return whole


def _whole(values: Floats) -> bool:
    return bool(np.isfinite(values).all() and not (values % 1).any())


def _cluster_facts(folder: Path) -> pd.DataFrame:
    """Join the tables by cluster. cluster_info.tsv is a summary, and only adds to the others."""
    files = {*folder.glob("cluster_*.tsv"), *folder.glob("cluster_groups.csv")}
    columns: dict[str, pd.Series[Any]] = {}
    for file in sorted(
        files,
        key=lambda f: (f.name not in _CURATED, f.stem == "cluster_info", f.suffix != ".tsv", f),
    ):
        for name, column in _cluster_table(file).items():
            if column.notna().any():
                columns.setdefault(str(name), column)
    return pd.DataFrame({"group": pd.Series(dtype=object), **columns})


def _cluster_table(file: Path) -> pd.DataFrame:
    table = read_table(
        file,
        text=["group"],
        numbers=["cluster_id"],
        optional=["group"],
        headers={"cluster_id": ("cluster_id", "id")},
    )
    ids = table.frame["cluster_id"]
    if (wrong := (ids.duplicated() | (ids % 1 != 0)).to_numpy()).any():
        raise InputError(
            f"In {table.name}, {table.row(int(wrong.argmax()))} has no whole number as its "
            "cluster_id, or that of an earlier row. Give each cluster one row."
        )
    frame = table.frame.drop(columns="cluster_id").set_index(ids.to_numpy(np.int64))
    if "group" in frame:
        frame["group"] = frame["group"].str.lower()
    return frame


def _check_facts(
    facts: pd.DataFrame, counts: "pd.Series[int]", source: Path, *, curated: bool
) -> None:
    """Notice tables that describe other clusters than those that were read."""
    judged = facts["group"].dropna().index
    if not curated and len(later := judged[judged > counts.index.max()]):
        raise InputError(
            f"{source.parent.name} has labels for the clusters {listing(later)}, which curation "
            "made, and lacks spike_clusters.npy, which holds their spikes. Copy that file too."
        )
    if "n_spikes" in facts:
        listed = pd.to_numeric(facts["n_spikes"], errors="coerce").reindex(counts.index)
        if len(other := counts.index[listed.notna() & (listed != counts)]):
            warn(
                f"In {source.parent.name}, the tables and {source.name} disagree on the number of "
                f"spikes of the clusters {listing(other)}, so the labels may be those of an "
                "earlier sorting. Open the folder in Phy and save it, or remove the old tables."
            )
