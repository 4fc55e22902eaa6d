"""The attributes of something joined from several subjects."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from xtimescale._core.errors import listing, warn

# Parameters in which subjects are expected to differ.
_PERSONAL = {"file", "files", "path", "input", "seed"}
_ANALYSES = ("tci.", "trf.", "timescale.", "tf.")


def joint_attributes(by_subject: Mapping[str, Mapping[Any, Any]]) -> dict[Hashable, Any]:
    """Keep the attributes and parameters that all share, and the rest in `subject_attributes`.

    Examples
    --------
    >>> joint_attributes({"a": {"units": "V", "age": 30}, "b": {"units": "V"}})
    {'units': 'V', 'subject_attributes': '{"a": {"age": 30}, "b": {}}'}
    """
    shared, own = _split(by_subject)
    # Later steps read parameters, such as the crossfade, which must outlive a differing file name.
    if "xtimescale_format" in shared and all("parameters" in attrs for attrs in own.values()):
        common, rest = _split({name: json.loads(own[name]["parameters"]) for name in own})
        shared["parameters"] = _as_json(common)
        for name in own:
            own[name]["parameters"] = rest[name]
        differing = sorted({str(key) for keys in rest.values() for key in keys} - _PERSONAL)
        if differing and str(shared.get("method", "")).startswith(_ANALYSES):
            warn(
                f"The subjects' results differ in the parameters {listing(differing)}, so they "
                "may not be comparable. See the attribute 'subject_attributes'."
            )
    if any(own.values()):
        shared["subject_attributes"] = _as_json(own)
    return shared


def _split(
    by_subject: Mapping[str, Mapping[Any, Any]],
) -> tuple[dict[Hashable, Any], dict[str, dict[Hashable, Any]]]:
    first, *others = by_subject.values()
    shared = {
        key: value
        for key, value in first.items()
        if all(key in other and _as_json(other[key]) == _as_json(value) for other in others)
    }
    own = {
        name: {key: value for key, value in attrs.items() if key not in shared}
        for name, attrs in by_subject.items()
    }
    return shared, own


def _as_json(value: object) -> str:
    def plain(item: object) -> object:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else str(item)

    return json.dumps(value, default=plain, ensure_ascii=False)
