"""The `validate` command: the paper's validation on a folder of stimuli."""

import argparse
from pathlib import Path
from typing import get_args

import xarray as xr

from xtimescale import plot, simulate, tci
from xtimescale._core.errors import ExistingFileError
from xtimescale.cli.options import check_outputs
from xtimescale.cli.tables import write_beside
from xtimescale.io import save
from xtimescale.simulate.noise import Noise
from xtimescale.simulate.recovery import MODELS, RELIABILITIES
from xtimescale.tci.fit.fitting import Method


def add_validate_options(command: argparse.ArgumentParser) -> None:
    """Declare the command's own options, and what it runs."""
    command.set_defaults(run=_run)
    add, default = command.add_argument, "default: %(default)s"
    add("stimuli", metavar="STIMULUS_FOLDER", help="the sequences' WAV files")
    add("-o", "--output", default="xtimescale-validation", metavar="FOLDER", help=default)
    add("--design", metavar="TABLE", help="default: recovered from the stimuli")
    add("--crossfade", type=float, metavar="S", help="default: the design's, or else 0.03125")
    add("--method", choices=get_args(Method), default="published", help=default)
    add("--models", nargs="+", choices=MODELS, default=MODELS, help="default: all")
    add("--reliabilities", nargs="+", type=float, default=RELIABILITIES, metavar="R", help=default)
    add("--n-draws", type=int, default=10, metavar="N", help="electrodes per window (default: 10)")
    add("--noise", choices=get_args(Noise), default="gamma", help=default)
    add("--no-ablations", action="store_true", help="fit only the full method")


def _run(arguments: argparse.Namespace) -> None:
    folder = Path(arguments.output)
    store, figure = folder / "validation.zarr", folder / "validation.png"
    if folder.is_file():
        raise ExistingFileError(f"{folder} is a file. Name a folder for the output.")
    check_outputs(store, figure, overwrite=arguments.overwrite)
    if arguments.design is None:
        design = tci.Design.from_audio(arguments.stimuli, crossfade=arguments.crossfade)
    else:
        design = tci.Design.from_table(arguments.design, crossfade=arguments.crossfade)
    result = simulate.validate(
        arguments.stimuli,
        design,
        method=arguments.method,
        models=arguments.models,
        reliabilities=arguments.reliabilities,
        n_draws=arguments.n_draws,
        noise=arguments.noise,
        ablations=not arguments.no_ablations,
        seed=arguments.seed,
    )
    print(_table(result))
    save(result, store, overwrite=arguments.overwrite)
    plot.tci_validation(result).savefig(figure, dpi=120)
    print(f"\nWrote {store} and {figure}")
    write_beside(result, store, replace=arguments.overwrite)


def _table(result: xr.Dataset) -> str:
    lines = [
        f"Medians over {result.sizes['electrode']} simulated electrodes per row\n",
        f"{'':42}{'width':>16}{'center':>16}",
        f"{'analysis':20}{'model':16}{'r':>6}{'   error    bias' * 2}  failed",
    ]
    medians = result.drop_dims("electrode").to_dataframe(["analysis", "model", "reliability"])
    for _, row in medians.reset_index().iterrows():
        cells = [f"{row[f'{n}_error']:8.1%}{row[f'{n}_bias']:+8.1%}" for n in ("width", "center")]
        labels = f"{row['analysis']:20}{row['model']:16}{row['reliability']:6g}"
        lines.append(f"{labels}{''.join(cells)}{row['n_failed']:8d}")
    return "\n".join(lines)
