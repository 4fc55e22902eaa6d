"""Each subject's presentations in the order of playing, with what the checks found."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtimescale import io
from xtimescale._core.alignment import natural_key
from xtimescale._core.status import Status
from xtimescale.study.outcomes import Outcome

# The look of each verdict is in the style sheet. The letter tells them apart without colour.
VERDICTS = {
    "ok": ("", "Ok"),
    "shifted": ("S", "Shifted in time"),
    "mislabelled": ("M", "Mislabelled"),
    "no_response": ("0", "No response"),
    "noisy": ("N", "Noisy"),
    "missing": ("F", "Flat, or without data"),
    "aborted": ("A", "Aborted"),
    "unverified": ("?", "Not verified"),
}
_OF_STATUS = {
    Status.OK: "ok",
    Status.SHIFTED: "shifted",
    Status.MISLABELLED: "mislabelled",
    Status.NO_RESPONSE: "no_response",
    Status.NOISY: "noisy",
    Status.FLAT: "missing",
    Status.NO_DATA: "missing",
}


@dataclass(frozen=True)
class Presentation:
    """One playing of a sequence. `bad_share` of it is marked as bad."""

    verdict: str
    bad_share: float
    description: str


@dataclass(frozen=True)
class Playlist:
    """One run. `latency` is the median by which its sounds followed the log, in seconds."""

    run: str
    presentations: list[Presentation]
    latency: float | None


def playlists(outcome: Outcome) -> list[Playlist]:
    """Read the checks of a subject's TCI outcome."""
    checks = io.open(outcome.step.outputs[1])
    assert isinstance(checks, xr.Dataset)
    rows = checks.compute().to_dataframe().reset_index().sort_values("onset")
    found = []
    for run in sorted(set(rows["run"]) - {""}, key=natural_key):
        own = rows[rows["run"] == run]
        latencies = own["latency"].dropna()
        presentations = [_presentation(row) for row in own.itertuples()]
        found.append(Playlist(run, presentations, latencies.median() if len(latencies) else None))
    return found


def _presentation(row: Any) -> Presentation:
    status = Status(row.status)
    verdict = _OF_STATUS.get(status, "unverified")
    facts = {
        status.name.lower().replace("_", " "): True,
        f"{abs(1e3 * row.time_shift):.0f} ms {'late' if row.time_shift > 0 else 'early'}": (
            verdict == "shifted"
        ),
        f"matches {row.best_sequence}": verdict == "mislabelled",
        "the fault may lie with the other repetitions": row.ambiguous,
        "aborted": row.aborted,
        f"{row.bad_share:.0%} marked as bad": row.bad_share > 0,
        f"agreement {row.agreement:.2f}": np.isfinite(row.agreement),
        f"power {row.noise_ratio:.2g} times the usual": np.isfinite(row.noise_ratio),
        f"latency {1e3 * row.latency:.0f} ms": np.isfinite(row.latency),
    }
    told = ", ".join(text for text, holds in facts.items() if holds)
    if row.aborted and verdict in ("ok", "unverified", "missing"):
        verdict = "aborted"
    return Presentation(verdict, row.bad_share, f"{row.sequence} at {row.onset:.1f} s: {told}")
