"""The `demo` command: a whole TCI experiment on simulated data."""

import argparse
import shlex
from pathlib import Path

import numpy as np
import xarray as xr

from xtimescale import plot, simulate, tci
from xtimescale._core.errors import InputError
from xtimescale._core.status import Status
from xtimescale.cli.options import check_outputs
from xtimescale.cli.study import print_result
from xtimescale.cli.tables import write_beside
from xtimescale.io import save

_WIDTHS = np.geomspace(0.05, 0.4, 7)
_SHOWN = "e4"


def add_demo_options(command: argparse.ArgumentParser) -> None:
    """Declare the command's own options, and what it runs."""
    command.set_defaults(run=_run)
    command.add_argument(
        "-o", "--output", default="xtimescale-demo", metavar="FOLDER", help="default: %(default)s"
    )
    command.add_argument(
        "--study",
        dest="run",
        action="store_const",
        const=_run_study,
        default=argparse.SUPPRESS,
        help="write a BIDS dataset with planted faults, and analyse it as `xtimescale study` does",
    )


def _run_study(arguments: argparse.Namespace) -> None:
    """Simulate a study, run it, and set its results beside the truth."""
    from xtimescale.study.demo import comparison, write_demo
    from xtimescale.study.running import carry_out, opened_study, plan

    folder = Path(arguments.output)
    root, config, output = folder / "bids", folder / "study.toml", folder / "derivatives"
    check_outputs(root, config, output, overwrite=arguments.overwrite)
    cohort = write_demo(root, config, arguments.seed)
    print(f"Wrote a simulated study to {root}, with these faults:")
    for subject, faults in cohort.faults.groupby("subject")["fault"]:
        print(f"  sub-{subject}: {', '.join(faults)}")
    command = shlex.join(map(str, ["xtimescale", "study", root, "-o", output, "--config", config]))
    print(f"\nAnalysing it (the first run also compiles the kernels):\n  {command}\n", flush=True)
    result = carry_out(plan(opened_study(root, output, config)))
    if "tci" not in result.tables:
        raise InputError(f"No patient could be analysed. {result.report} says why.")
    print(comparison(cohort.electrodes, result.tables["tci"]), end="\n\n")
    # The patient who fails was planted, so the demo has succeeded.
    print_result(result)


def _run(arguments: argparse.Namespace) -> None:
    """Synthesise and scramble sounds, simulate electrodes, estimate their windows, and report."""
    folder, seed, overwrite = Path(arguments.output), arguments.seed, arguments.overwrite
    store, figure = folder / "windows.zarr", folder / "window.png"
    check_outputs(store, figure, overwrite=overwrite)

    audio, design = tci.make_stimuli(simulate.sounds(seed=seed), seed=seed)
    print(f"Synthesised 10 sounds and scrambled them into {len(design.sequences)} sequences.")
    response = simulate.responses(
        audio,
        width=[*_WIDTHS, 0.1],
        center=[*(0.9 * _WIDTHS + 0.03), 0.1],
        reliability=[0.3] * _WIDTHS.size + [0],
        times=(0, 23),
        seed=seed,
    )
    print(f"Simulated {_WIDTHS.size} electrodes with known windows, and one of pure noise.")
    print("Estimating (the first run also compiles the kernels) ...\n", flush=True)
    responsive = response["true_reliability"] > 0
    truth = {name: response[name].where(responsive) for name in ("true_width", "true_center")}
    fit = tci.estimate(response.assign_coords(truth), design, seed=seed)
    print(_comparison(fit))

    save(fit, store, overwrite=overwrite)
    plot.tci_fit(fit.sel(electrode=_SHOWN)).savefig(figure, dpi=120)
    print(f"\nWrote {store} and {figure}")
    write_beside(fit, store, replace=overwrite)


def _comparison(fit: xr.Dataset) -> str:
    lines = [
        f"{'':9}{'width (ms)':>18}{'center (ms)':>18}",
        f"electrode{'true':>7}{'estimated':>11}{'true':>7}{'estimated':>11}{'p':>10}  status",
    ]
    for label, row in fit.drop_dims(["lag", "segment_duration"]).to_dataframe().iterrows():
        cells = [
            ("-" if np.isnan(row[name]) else f"{1e3 * row[name]:.0f}").rjust(size)
            for name, size in (("true_width", 7), ("width", 11), ("true_center", 7), ("center", 11))
        ]
        status = Status(int(row["status"])).name.lower()
        lines.append(f"{label!s:9}{''.join(cells)}{row['p_value']:10.1g}  {status}")
    return "\n".join(lines)
