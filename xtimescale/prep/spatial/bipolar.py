"""The bipolar reference."""

import re
from collections.abc import Hashable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from xtimescale._core import frames
from xtimescale._core.arrays import Array, Floats, Integers, float_type
from xtimescale._core.dims import require_signal
from xtimescale._core.electrodes import BAD, marks_of, texts
from xtimescale._core.errors import InputError, listing, warn
from xtimescale._core.execution.coordinates import carried_coords, chunked_like, label_values
from xtimescale._core.options import check_count
from xtimescale._core.results import labelled, step_provenance, text_labels
from xtimescale.prep.spatial import layout
from xtimescale.prep.spatial.mixing import all_electrodes, mix
from xtimescale.prep.spatial.shafts import parse_contact

# Depth electrodes have up to 18 contacts, and strips fewer.
_LONGEST_SHAFT = 24
_AS_STORED = ("electrode_x", "electrode_y", "electrode_z")
_SCALP_MIDLINE = re.compile(r"\b[FCP]z\b", re.IGNORECASE)
_SCALP_ROWS = {"FP", "AF", "F", "FC", "FT", "C", "T", "CP", "TP", "P", "PO", "O", "A", "M"}


def bipolar(recording: xr.DataArray, *, max_gap: int = 0) -> xr.DataArray:
    """Subtract from each contact the next on its shaft, as in Baroni et al. (2020).

    Shafts and contact numbers are read from names such as "A1", "A'10", "LH 02" and
    "POL A1-Ref", in any order. Pairs never span shafts or subjects. Channels that are not neural
    are left out, and so, with a warning, are neural ones that have no partner.

    Parameters
    ----------
    recording
        (electrode, ...). A coordinate `shaft` takes the place of the shafts in the names.
    max_gap
        How many missing contacts a pair may span. With 1, A2 and A4 are a pair if A3 is absent.

    Returns
    -------
    xarray.DataArray
        One electrode per pair: "A1-A2" is A1 minus A2. It has the coordinates `shaft`, `anode`
        and `cathode`, lies midway between its contacts, and is `bad` if either is. Where the
        contacts differ in another coordinate, texts are joined by "/", flags hold if either
        does, and numbers are NaN.

    Examples
    --------
    >>> labels = ["POL A2-Ref", "POL A1-Ref", "A'1", "A'2", "A'3"]
    >>> pairs = bipolar(xr.DataArray([1.0, 5.0, 0.0, 2.0, 8.0], coords={"electrode": labels}))
    >>> pairs.to_series().to_dict()
    {'A1-A2': 4.0, "A'1-A'2": -2.0, "A'2-A'3": -6.0}
    """
    require_signal(recording, ("electrode",), "the recording")
    max_gap = check_count("max_gap", max_gap)
    layout.require_neural(recording)
    names, contacts = layout.names(recording), _contacts(recording)
    pairs = _neighbours(contacts, max_gap)
    if not pairs:
        raise InputError(
            f"No two of the channels {listing(names)} are neighbours on a shaft. Names such as "
            "'A1' and 'A2' are needed, of contacts that are not bipolar already. Relabel them "
            "with .assign_coords(electrode=...), or raise max_gap."
        )
    anodes, cathodes = np.array(pairs).T
    for pair in pairs if "unit" in recording.coords else ():
        layout.require_one_unit(recording, np.array(pair))
    left_out = ~np.isin(np.arange(names.size), pairs)
    if (lost := names[left_out & layout.is_neural(recording)]).size:
        warn(
            f"The channels {listing(lost)} are left out: their names are not a shaft and a "
            "number, or they have no neighbour on their shaft. Relabel or drop them first."
        )
    _question_geometry(recording, contacts, anodes, cathodes)

    coords = _pair_coords(recording, anodes, cathodes)
    labels = [f"{contacts.label[one]}-{contacts.label[other]}" for one, other in pairs]
    if "electrode_name" in coords:
        coords["electrode_name"] = text_labels("electrode", labels)
    if (names != layout.own_names(recording)).any():
        labels = [
            f"{who}:{name}" for who, name in zip(contacts.subject[anodes], labels, strict=True)
        ]
    coords["electrode"] = text_labels("electrode", labels)
    coords["shaft"] = text_labels("electrode", contacts.shaft[anodes])
    coords["anode"] = text_labels("electrode", names[anodes])
    coords["cathode"] = text_labels("electrode", names[cathodes])
    values = mix(partial(_differences, pairs=pairs), all_electrodes(recording), size=len(pairs))
    parameters = {"max_gap": max_gap, "left_out": names[left_out]}
    attrs = step_provenance(recording, "prep.bipolar", parameters)
    return labelled(values, chunked_like(coords, values.chunksizes), recording.name, attrs)


def _contacts(data: xr.DataArray) -> pd.DataFrame:
    """Tabulate the neural channels whose names are those of contacts, by position."""
    neural, names = layout.is_neural(data), layout.names(data)
    subjects = layout.subjects(data)
    given = texts(data, "shaft")
    rows = {
        index: (subjects[index], given[index] or contact.shaft, contact.number, contact.label)
        for index, name in enumerate(layout.own_names(data))
        if neural[index] and (contact := parse_contact(name))
    }
    columns = ["subject", "shaft", "number", "label"]
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)
    if (twice := table.duplicated(columns[:3], keep=False)).any():
        raise InputError(
            f"The channels {listing(names[table.index[twice]])} name the same contact more than "
            "once. Drop or relabel the extra ones, or tell subjects apart by a coordinate "
            "'subject'."
        )
    return table


def _neighbours(contacts: pd.DataFrame, max_gap: int) -> list[tuple[int, int]]:
    return [
        (anode, cathode)
        for _, shaft in contacts.groupby(["subject", "shaft"], sort=False)
        for anode, cathode in pairwise(shaft.sort_values("number").index)
        if shaft.number[cathode] - shaft.number[anode] <= max_gap + 1
    ]


def _question_geometry(
    data: xr.DataArray, contacts: pd.DataFrame, anodes: Integers, cathodes: Integers
) -> None:
    """Warn of numbered electrodes that do not lie in a line."""
    pairs = contacts.loc[anodes]
    by_shaft = [pairs.subject, pairs.shaft]
    doubtful = pairs.number.groupby(by_shaft).transform("size") >= _LONGEST_SHAFT
    if "x" in data.coords and data["x"].dims == ("electrode",):
        points = layout.positions(data)
        length = pd.Series(np.linalg.norm(points[anodes] - points[cathodes], axis=1), pairs.index)
        spacing = length / (contacts.number[cathodes].to_numpy() - pairs.number)
        doubtful |= spacing > 2.5 * spacing.groupby(by_shaft).transform("median")
    if any(_SCALP_MIDLINE.search(name) for name in layout.names(data)):
        scalp = np.isin(texts(data, "channel_type")[anodes], ("", "eeg"))
        doubtful |= pairs.shaft.str.upper().isin(_SCALP_ROWS) & scalp
    if doubtful.any():
        warn(
            f"{listing(pairs.shaft[doubtful].unique())} may be grids, scalp electrodes or several "
            "shafts each, so that consecutive numbers are not always neighbours. Drop them, or "
            "give each row its own value in a coordinate 'shaft'."
        )


def _pair_coords(
    data: xr.DataArray, anodes: Integers, cathodes: Integers
) -> dict[Hashable, xr.Variable]:
    coords = {}
    for key, coord in carried_coords(data, data.dims).items():
        if "electrode" not in coord.dims:
            coords[key] = coord
        # An earlier average has cancelled, and MNE's record is that of a single contact.
        elif key not in ("electrode", "in_average", "mne_channel"):
            whole, axis = label_values(coord), coord.dims.index("electrode")
            ends = whole.take(anodes, axis), whole.take(cathodes, axis)
            attrs = BAD.attributes() if key == "bad" else coord.attrs
            coords[key] = xr.Variable(coord.dims, merged_ends(key, *ends), attrs)
    if frames.system_label(data) and all(data[axis].dims == ("electrode",) for axis in "xyz"):
        coords.update(_midpoints(data, anodes, cathodes).items())
    return coords


def _midpoints(data: xr.DataArray, anodes: Integers, cathodes: Integers) -> dict[str, xr.Variable]:
    """Place the pairs of contacts that name their coordinate system."""
    points, systems = (
        np.column_stack([label_values(data[a]) for a in "xyz"]),
        frames.systems_of(data),
    )
    each = np.array([frames.frame_of(system) for system in systems], dtype=object)
    # No point lies midway between positions in two frames.
    apart = each[anodes] != each[cathodes]
    middle = np.where(apart[:, None], np.nan, (points[anodes] + points[cathodes]) / 2)
    return frames.relabelled(data, middle, systems[anodes])


def merged_ends(key: Hashable, anode: Array, cathode: Array) -> Array:
    """Return a coordinate's values for pairs, from those of their two contacts."""
    merged: Array
    if key in ("x", "y", "z") or (key in _AS_STORED and anode.dtype.kind in "fiu"):
        merged = (anode + cathode) / 2
    elif key == "bad" or anode.dtype == bool:
        merged = np.logical_or(*marks_of(np.array([anode, cathode])))
    elif anode.dtype.kind in "OST":
        merged = np.vectorize(_joined, otypes=[object])(anode, cathode)
    elif (anode == cathode).all():
        merged = anode
    else:
        merged = xr.DataArray(anode).where(anode == cathode).values
    return merged


def _joined(*texts: object) -> object:
    known = list(dict.fromkeys(pd.Series(texts, dtype=object).dropna()))
    return known[0] if len(known) == 1 else "/".join(str(text) for text in known if text != "")


def _differences(block: Array, pairs: Sequence[tuple[int, int]]) -> Floats:
    dtype = float_type(block.dtype)
    result = np.empty_like(block, dtype, shape=(*block.shape[:-1], len(pairs)))
    with np.errstate(invalid="ignore"):
        for index, (anode, cathode) in enumerate(pairs):
            np.subtract(block[..., anode], block[..., cathode], out=result[..., index], dtype=dtype)
    return result
