"""What was done to a signal before it was analysed, and the linear filter that this amounts to."""

from typing import Any

import xarray as xr

from xtimescale._core.results import origin_of


def history_of(data: xr.DataArray) -> list[dict[str, Any]]:
    """List the steps that made a signal, oldest first, each with `method` and `parameters`."""
    steps: list[dict[str, Any]] = []
    step = origin_of(data) if "xtimescale_format" in data.attrs else None
    while isinstance(step, dict) and step.get("method"):
        parameters = dict(step.get("parameters") or {})
        steps.append({"method": str(step["method"]), "parameters": parameters})
        step = parameters.pop("input", None)
    return steps[::-1]
