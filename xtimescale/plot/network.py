"""The rate model's trials, its linear spectrum, and measures over a sweep."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, listing
from xtimescale._core.options import check_count
from xtimescale._core.results import recorded_parameters, require_variables
from xtimescale._core.time_axis import seconds
from xtimescale.plot import canvas
from xtimescale.plot.canvas import (
    BLUE,
    GREY,
    ORANGE,
    figure_and_axes,
    name_cells,
    new_figure,
    one_channel,
    only,
    open_frame,
    plain_log_ticks,
    set_suptitle,
    set_title,
)
from xtimescale.plot.labels import capitalised, heading, literal, quantity, with_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def network_traces(
    activity: xr.DataArray, *, envelope: xr.DataArray | None = None, n_shown: int = 5
) -> "Figure":
    """Draw some simulated trials and the mean of all, below the sound and what the synapse passes.

    Parameters
    ----------
    activity : (trial, time) or (population, trial, time)
        From `xtimescale.network.simulate`, for one sound and one model.
    envelope : (time,)
        The sound that was simulated. The synapse is that of the model recorded in `activity`.
    n_shown
        How many single trials to draw.
    """
    require_signal(activity, ["trial", "time"], "the activity")
    n_shown = check_count("n_shown", n_shown)
    found = one_channel(activity.to_dataset(name="activity"), ["population", "trial", "time"])
    rows = {"Activity": found["activity"]}
    if "population" in found.dims:
        rows = {
            literal(row["population"].item()): row
            for row in rows["Activity"].transpose("population", ...)
        }
    synapse = None if envelope is None else _synapse(activity, envelope)
    count = len(rows) + (synapse is not None)
    figure = new_figure(8, 1 + 1.6 * count)
    axes = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    if synapse is not None:
        time = synapse["time"].values
        axes[0].fill_between(
            time, synapse["envelope"], color=GREY, alpha=0.5, lw=0, label="Envelope"
        )
        axes[0].plot(time, synapse["available"], color=BLUE, label="Available transmitter")
        axes[0].plot(time, synapse["drive"], color=ORANGE, label="Drive")
        axes[0].legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
        axes[0].set_ylabel("Input")
    time = seconds(found, "time")
    for ax, (name, row) in zip(axes[-len(rows) :], rows.items(), strict=True):
        trials = row.transpose("trial", "time").dropna("trial", how="all")
        ax.plot(time, trials.values[:n_shown].T, color=GREY, linewidth=0.4)
        if len(trials):
            ax.plot(time, trials.mean("trial"), color="black", lw=1, label=f"Mean of {len(trials)}")
            ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        ax.set_ylabel(name)
    open_frame(*axes)
    axes[-1].set(xlabel="Time from onset (s)", xlim=(time[0], time[-1]))
    set_suptitle(figure, heading(found, "simulated activity"))
    return figure


def network_spectrum(
    predicted: xr.Dataset, *, simulated: xr.DataArray | None = None, ax: "Axes | None" = None
) -> "Figure":
    """Draw the linearised network's spectrum at rest, and the part due to each pair's noise.

    Parameters
    ----------
    predicted
        From `xtimescale.network.linear_spectrum`, for one model.
    simulated : (frequency,)
        From `xtimescale.timescale.spectrum` with ``average="mean"``, to draw behind it.
    ax
        Where to draw; by default in a new figure.
    """
    fix = "This figure needs the Dataset from xt.network.linear_spectrum."
    require_variables(predicted, ("power", "noise_power"), fix)
    found = one_channel(predicted, ["population", "frequency"])
    found = found.isel(frequency=found["frequency"].values > 0)
    if not (found["power"] > 0).any():
        raise InputError(
            "There is no spectrum to draw: the model has no noise, or no stable resting state. "
            "See xt.network.linearise(model, coupled=True)."
        )
    measured = None if simulated is None else _measured(simulated)
    figure, ax = figure_and_axes(ax, 5, 3.6)
    frequency, power = found["frequency"].values, found["power"].values
    if measured is not None:
        measured = measured.sel(frequency=slice(frequency.min(), frequency.max()))
        ax.plot(measured["frequency"], measured, color=GREY, linewidth=2.5, label="Simulated")
    ax.plot(frequency, power, color="black", linewidth=1.2, label="Linearised")
    for name, pair, colour in (("slow", ["Te", "Ti"], ORANGE), ("fast", ["Ge", "Gi"], BLUE)):
        part = found["noise_power"].sel(population=pair).sum("population")
        ax.plot(frequency, part, "--", color=colour, lw=1, label=f"Noise of the {name} pair")
    ax.set(xscale="log", yscale="log", xlabel="Frequency (Hz)", ylabel="Power (1/Hz)")
    ax.set_ylim(power.min() / 10, power.max() * 3)
    set_title(ax, heading(found, "spectrum of the network at rest", flagged=""))
    open_frame(ax)
    plain_log_ticks(ax.xaxis)
    ax.legend(frameon=False)
    return figure


def network_sweep(
    measure: xr.DataArray, *, panels: str | None = None, ax: "Axes | None" = None
) -> "Figure":
    """Draw a measure over one swept parameter as lines, or over two as labelled cells.

    Parameters
    ----------
    measure
        Such as an AUC or a resonance, with one or two dims besides `panels`.
    panels
        A dim whose positions each get a line, or a panel on the same colour scale.
    ax
        Where to draw a single panel; by default in a new figure.
    """
    require_signal(measure, [] if panels is None else [panels], "the measure")
    dims = [dim for dim in measure.dims if dim != panels]
    if len(dims) not in (1, 2):
        raise InputError(
            f"This figure shows one or two swept dims, and the measure has {listing(dims)}. Select "
            "or average the others, or name one in panels=."
        )
    measure = measure.compute().sortby([d for d in dims if d in measure.coords])
    parts = [("", measure)]
    if panels is not None:
        parts = [(literal(p[panels].item()), p) for p in measure.transpose(panels, ...)]
    if len(dims) == 1:
        figure, ax = figure_and_axes(ax, 5, 3.4)
        for name, part in parts:
            ax.plot(part[dims[0]].values, part.values, "o-", label=name)
        ax.set(xlabel=_label(measure[dims[0]]), ylabel=quantity(measure))
        if panels is not None:
            ax.legend(frameon=False)
        open_frame(ax)
        return figure

    finite = measure.values[np.isfinite(measure.values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    figure, axes = canvas.panels(len(parts), ax, (3.4, 2.8))
    for panel, (name, part) in zip(axes, parts, strict=True):
        # Swept values are seldom evenly spaced, so each gets a cell of the same size.
        image = panel.imshow(part.values, origin="lower", aspect="auto", vmin=low, vmax=high)
        for axis, dim in zip((panel.yaxis, panel.xaxis), dims, strict=True):
            name_cells(axis, part[dim].values, 6)
        for (row, column), value in np.ndenumerate(part.values) if max(part.shape) <= 6 else ():
            colour = "white" if value < (low + high) / 2 else "black"
            panel.text(column, row, f"{value:.3g}", color=colour, ha="center", va="center", size=8)
        panel.set(xlabel=_label(measure[dims[1]]), ylabel=_label(measure[dims[0]]))
        panel.set_title(name, fontsize="medium")
    figure.colorbar(image, ax=list(axes), label=quantity(measure))
    return figure


def _synapse(activity: xr.DataArray, envelope: xr.DataArray) -> xr.Dataset:
    from xtimescale.network import synaptic_input

    require_signal(envelope, ["time"], "the envelope")
    sound = only(envelope, ["time"])
    recorded = recorded_parameters(activity)
    swept = recorded.get("swept", [])
    if "model" not in recorded or any(name not in activity.coords for name in swept):
        raise InputError(
            "The activity has lost the record of its model, so the synapse is unknown. Give it as "
            "xt.network.simulate returned it, or leave envelope= out."
        )
    model = recorded["model"] | {name: activity[name].item() for name in swept}
    return synaptic_input(sound, model=model).assign(envelope=("time", sound.values))


def _measured(simulated: xr.DataArray) -> xr.DataArray:
    require_signal(simulated, ["frequency"], "the simulated spectrum")
    if (average := recorded_parameters(simulated).get("average", "mean")) != "mean":
        raise InputError(
            f"The simulated spectrum has average={average!r}, which lies below the mean power "
            "that is predicted. Use average='mean'."
        )
    return only(simulated, ["frequency"]).sortby("frequency")


def _label(swept: xr.DataArray) -> str:
    """Name a parameter in the model's own words, and the units in which it was given."""
    name = literal(swept.name).replace("_", " ")
    name = f"Weight from {name}" if " to " in name else capitalised(name)
    return with_units(name, swept.attrs.get("units", "1"))
