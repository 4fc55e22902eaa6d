"""The `overrides` of MNE's BrainVision reader, for the releases that lack them.

Those are given a corrected copy of the header. This file can go when MNE 1.13 is the floor.
"""

import inspect
import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from xtimescale._core.errors import InputError
from xtimescale.io.mne.brainvision_files import header_field, marker_file

_KNOWN = ("data_fname", "marker_fname", "sfreq")
_NO_MARKERS = "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"


def read_brainvision(header: Path, options: Mapping[str, Any]) -> Any:
    """Open a recording as `mne.io.read_raw_brainvision` of MNE 1.13 does."""
    import mne

    if "overrides" in inspect.signature(mne.io.read_raw_brainvision).parameters:
        return mne.io.read_raw(header, **options)
    options = dict(options)
    overrides = options.pop("overrides", None) or {}
    if not isinstance(overrides, dict) or not overrides.keys() <= {*_KNOWN}:
        raise InputError(
            f"With MNE {mne.__version__}, overrides is a dict that sets only {', '.join(_KNOWN)}. "
            "Upgrade MNE to set anything else."
        )
    return _read_from_copy(header, overrides, options)


def _read_from_copy(header: Path, overrides: Mapping[str, Any], options: Mapping[str, Any]) -> Any:
    import mne

    from xtimescale.io.mne.private import set_rate

    text, rate = _decoded(header), overrides.get("sfreq")
    if rate is not None and not 0 < rate < math.inf:
        raise InputError(f"overrides['sfreq'] must be a positive rate in Hz, not {rate}.")
    samples = header.parent / overrides.get("data_fname", header_field(text, "DataFile"))
    if samples.is_file() and not samples.stat().st_size:
        raise InputError(f"{header} is empty or truncated: it holds no complete sample.")
    markers = marker_file(header, overrides)
    stated = overrides.get("marker_fname", header_field(text, "MarkerFile"))
    if stated and markers != header.parent / stated:
        instead = f"using {markers.name!r}" if markers else "no annotations"
        message = f"MarkerFile {Path(stated).name!r} not found; {instead}."
        warnings.warn(message, RuntimeWarning, stacklevel=2)

    with TemporaryDirectory() as folder:
        copy = Path(folder, header.name)
        if markers is None:
            markers = copy.with_suffix(".vmrk")
            markers.write_text(_NO_MARKERS)
        fields = {"DataFile": samples.absolute(), "MarkerFile": markers.absolute()}
        interval = {} if rate is None else {"SamplingInterval": repr(1e6 / float(rate))}
        copy.write_bytes(_with_fields(text, {"Codepage": "UTF-8", **fields, **interval}).encode())
        raw = mne.io.read_raw(copy, **options)
    if rate is not None:
        # Dividing twice may have changed the last digit.
        set_rate(raw.info, float(rate))
    return raw


def _decoded(header: Path) -> str:
    """Read a header in the encoding in which MNE would."""
    content = header.read_bytes()
    codepage = header_field(content.decode("latin-1"), "Codepage") or "utf-8"
    try:
        return content.decode("cp1252" if codepage == "ANSI" else codepage)
    except UnicodeDecodeError:
        return content.decode("latin-1")


def _with_fields(text: str, fields: Mapping[str, object]) -> str:
    """Set fields of the section [Common Infos]."""
    text = re.sub(rf"(?im)^({'|'.join(fields)})[ \t]*=.*\n?", "", text)
    lines = "".join(f"\n{key}={value}" for key, value in fields.items())
    return re.sub(r"(?im)^\[Common Infos\]", lambda section: section[0] + lines, text, count=1)
