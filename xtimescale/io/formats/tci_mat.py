"""The MAT layout of the TCI authors' MATLAB toolbox."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core.arrays import Array
from xtimescale._core.errors import InputError, warn
from xtimescale._core.results import TIME, provenance, text_labels
from xtimescale._core.time_axis import time_axis
from xtimescale.io.formats import matlab
from xtimescale.io.formats.files import FilePath, existing_file
from xtimescale.tci.designs.design import Design
from xtimescale.tci.designs.splicing import CROSSFADE_ROUNDING
from xtimescale.tci.designs.waveforms import sequence_name, source_name


def read_tci_mat(path: FilePath, *, crossfade: float | None = None) -> tuple[xr.DataArray, Design]:
    """Read a response and its design from the variables `D`, `t` and `S` of a MAT file.

    This is the layout of the MATLAB code of Norman-Haignere et al. (2022), in any MAT version.
    It needs the extra "matlab".

    Parameters
    ----------
    path
        The file. `D` is time x sequence x electrode x repetition, and `t` is in seconds. `S` has
        `segs` (ms, possibly rounded), `orders`, `segorder`, `scramstim_dur` and `sourcestim_dur`.
    crossfade
        The whole length of the fade between segments, in seconds. By default it is `S.rampdur`,
        or 0 if `S.rampwin` is "none".

    Returns
    -------
    response : DataArray
        Dims (electrode, sequence, repetition, time), in memory. Electrodes are named by the
        variable `chnames` if there is one, and otherwise `e1`, `e2` and so on.
    design : Design
        With sequences named like `seg-31.25ms-order1`.

    Notes
    -----
    `orders` count from 1, and ``segorder(i).order`` has the segments' labels in playing order,
    which when sorted run through the sources. Durations come from the number of segments. Without
    `S.rampwin`, give `crossfade`. A `D` of three dims is several electrodes with one repetition, as
    in MATLAB, and gives a warning.

    Examples
    --------
    >>> import scipy.io, tempfile
    >>> S = {"segs": [500, 500], "orders": [1, 2], "scramstim_dur": 2, "sourcestim_dur": 1}
    >>> S |= {"segorder": [{"order": [1, 3, 2, 4]}, {"order": [4, 2, 3, 1]}], "rampwin": "none"}
    >>> variables = {"D": np.zeros((200, 2, 1, 4)), "t": np.arange(200) / 100, "S": S}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     scipy.io.savemat(f"{folder}/tci.mat", variables)
    ...     response, design = read_tci_mat(f"{folder}/tci.mat")
    >>> response.shape, design
    ((1, 2, 4, 200), <Design: 2 sequences, 2 sources, segments of 500 ms, crossfade 0 ms>)
    """
    file = existing_file(path, matlab.MAT_FILE)
    variables = matlab.load_variables(file, ["D", "t", "S", "chnames"])
    matlab.require_fields(variables, ["D", "t", "S"], file.name)
    struct, where = variables["S"], f"In {file.name}, S"
    matlab.require_fields(
        struct, ["segs", "orders", "segorder", "scramstim_dur", "sourcestim_dur"], where
    )
    segments = _segments(struct, where)
    if crossfade is None:
        crossfade = _crossfade(struct, where, float(segments["segment_duration"].min()))
    design = Design.from_table(segments, crossfade=crossfade)

    stamps = matlab.numbers(variables["t"], f"In {file.name}, t").ravel()
    values = _unsqueezed(variables["D"], file, stamps.size, len(design.sequences))
    try:
        axis = time_axis(xr.Dataset(coords={"time": stamps}))
    except InputError as error:
        raise InputError(f"In {file.name}, t must hold even steps in seconds. {error}") from None
    response = xr.DataArray(
        values.transpose(2, 1, 3, 0),
        dims=("electrode", "sequence", "repetition", "time"),
        coords={
            "electrode": text_labels("electrode", _names(variables, values.shape[2], file)),
            "sequence": text_labels("sequence", design.sequences),
            "repetition": np.arange(1, values.shape[3] + 1),
            "time": TIME.of(axis.values),
        },
        name="response",
        attrs={"long_name": "response", "units": "1"},
    )
    return response.assign_attrs(provenance("read_tci_mat", {"file": file.name})), design


def _unsqueezed(stored: Any, file: Path, n_times: int, n_sequences: int) -> Array:
    values = matlab.numbers(stored, f"In {file.name}, D")
    # Only the file tells one electrode from one repetition. MATLAB drops trailing dims of 1.
    shape = matlab.stored_shape(file, "D") or ()
    if len(shape) > 4 or shape[:2] != (n_times, n_sequences) or not values.size:
        raise InputError(
            f"In {file.name}, D has the size {shape}, t has {n_times} samples and S has "
            f"{n_sequences} sequences. D must be time x sequence x electrode x repetition: "
            "reorder it with permute."
        )
    if len(shape) == 3:
        warn(
            f"In {file.name}, D has three dims, which means {shape[2]} electrodes and one "
            "repetition. If these are repetitions of one electrode, save permute(D, [1 2 4 3])."
        )
    values = values.reshape((*shape, 1, 1)[:4])
    return values if values.dtype.kind == "f" else values.astype(float)


def _names(variables: dict[str, Any], count: int, file: Path) -> list[str]:
    numbered = [f"e{number}" for number in range(1, count + 1)]
    names = matlab.texts(variables.get("chnames", numbered))
    if len(names) == len(set(names)) == count and all(names):
        return names
    warn(f"In {file.name}, chnames does not hold {count} distinct names, and was not used.")
    return numbered


def _segments(struct: dict[str, Any], where: str) -> pd.DataFrame:
    stated = matlab.numbers(struct["segs"], f"{where}.segs").ravel().astype(float)
    orders = matlab.numbers(struct["orders"], f"{where}.orders").ravel()
    played = []
    for entry in matlab.cells(struct["segorder"]):
        matlab.require_fields(entry, ["order"], f"{where}.segorder")
        played += matlab.cells(entry["order"])
    if not len(stated) == len(orders) == len(played):
        raise InputError(
            f"{where} has {len(stated)} segs, {len(orders)} orders and {len(played)} entries in "
            "segorder. Each needs one per sequence."
        )
    total = matlab.scalar(struct["scramstim_dur"], f"{where}.scramstim_dur")
    source = matlab.scalar(struct["sourcestim_dur"], f"{where}.sourcestim_dur")
    n_sources = round(total / source)
    if abs(total / source - n_sources) > 1e-4 * n_sources:
        raise InputError(
            f"{where}.scramstim_dur is {total:g} s, which is not a whole number of sources of "
            f"sourcestim_dur = {source:g} s. Give both in seconds."
        )
    tables = {}
    for index, (ms, order, labels) in enumerate(zip(stated, orders, played, strict=True), start=1):
        what = f"{where}.segorder({index}).order"
        ranks = _ranks(matlab.numbers(labels, what).ravel(), what)
        # segs may say 31 or 63 for 31.25 or 62.5 ms, whereas the count of segments is exact.
        per_source, spare = divmod(ranks.size, n_sources)
        if spare or not per_source or not abs(1e3 * source / per_source - ms) < min(1, ms / 10):
            raise InputError(
                f"{what} has {ranks.size} segments, and segs({index}) is {ms:g} ms. They must "
                f"tile {n_sources} sources of {source:g} s exactly. Give segs in milliseconds, "
                "or describe another kind of design with xt.tci.Design.from_table."
            )
        duration = source / per_source
        sequence = sequence_name(duration, order)
        if sequence in tables:
            raise InputError(
                f"{where} has order {order:g} of {ms:g} ms twice. Number the orders of a duration "
                "1, 2 and so on, and put presentations of one order along the fourth dim of D."
            )
        tables[sequence] = pd.DataFrame(
            {
                "sequence": sequence,
                "segment_duration": duration,
                "onset": np.arange(ranks.size) * duration,
                "source": [source_name(number) for number in ranks // per_source],
                "source_onset": ranks % per_source * duration,
            }
        )
    return pd.concat(tables.values(), ignore_index=True)


def _ranks(labels: Array, what: str) -> Array:
    """Return each segment's place in the sources laid end to end. Labels may skip numbers."""
    distinct, ranks = np.unique(labels, return_inverse=True)
    if distinct.size < labels.size or not np.isfinite(labels).all():
        raise InputError(f"{what} has repeated or missing labels. It must list each segment once.")
    return ranks


def _crossfade(struct: dict[str, Any], where: str, shortest: float) -> float:
    window = "".join(matlab.texts(struct.get("rampwin"))).lower()
    if window == "none":
        return 0.0
    if window != "hann" or "rampdur" not in struct:
        raise InputError(
            f"{where} does not state the fade between segments, by rampwin 'none', or 'hann' with "
            f"a rampdur (its rampwin is {window or 'missing'}). Pass crossfade= in seconds: 0 for "
            "none, or 0.03125 for the stimuli of Norman-Haignere et al. (2022)."
        )
    fade = matlab.scalar(struct["rampdur"], f"{where}.rampdur", positive=False)
    if fade > shortest + CROSSFADE_ROUNDING:
        raise InputError(
            f"{where}.rampdur is {fade:g}, longer than the shortest segments ({shortest:g} s). "
            "Pass crossfade= in seconds."
        )
    # A fade as long as the shortest segments may have been rounded like them.
    return shortest if fade > shortest - CROSSFADE_ROUNDING else fade
