"""The `tci` command: integration windows from a stored response."""

import argparse
from pathlib import Path
from typing import get_args

import xarray as xr

from xtimescale import io, tci
from xtimescale._core.errors import InputError, listing
from xtimescale.cli.clusters import add_cluster_options, computing_on
from xtimescale.cli.info import tally
from xtimescale.cli.options import add_storage_option, chunk_size, count, seconds_or_range
from xtimescale.cli.tables import is_own_table, write_beside, write_to
from xtimescale.io.locations import locate, public_name
from xtimescale.io.store.saving import check_destination
from xtimescale.io.tidy import check_table_path
from xtimescale.tci.correlation.contexts import Boundary, Contexts
from xtimescale.tci.fit.fitting import Method
from xtimescale.tci.response import DEFAULT_LAGS, RESPONSE_DIMS


def add_tci_options(command: argparse.ArgumentParser) -> None:
    """Declare the command's own options, and what it runs."""
    command.set_defaults(run=_run)
    add = command.add_argument
    add("response", metavar="RESPONSE", help=".nc or .zarr with dims sequence, repetition, time")
    add("design", metavar="DESIGN", help="a .tsv, .csv or .xlsx table, or a folder of WAV files")
    add("-o", "--output", required=True, metavar="OUT", help="the .zarr or .nc store to write")
    add("--table", metavar="PATH", help="the table to write (default: a .tsv beside a local OUT)")
    add("--variable", metavar="NAME", help="which variable of RESPONSE, if several fit")
    add("--crossfade", type=float, metavar="S", help="default: the design's, or else 0.03125")
    pair = ("START", "STOP")
    add("--lags", type=float, nargs=2, default=DEFAULT_LAGS, metavar=pair, help="default: 0 3")
    add("--lag-step", type=float, metavar="S", help="default: the sampling period")
    add("--contexts", choices=get_args(Contexts), default="all", help="default: all")
    add("--boundary", choices=get_args(Boundary), default="any", help="default: any")
    add("--exclude-source", action="append", default=[], metavar="LABEL", help="may be repeated")
    add(
        "--exclude-times",
        type=float,
        nargs=2,
        action="append",
        default=[],
        metavar=pair,
        help="seconds of every sequence to leave out; may be repeated",
    )
    add("--n-null", type=int, default=100, metavar="N", help="0 skips the test (default: 100)")
    add("--method", choices=get_args(Method), default="published", help="default: published")
    add("--repair", action="store_true", help="check and repair the response first")
    add("--interval", type=float, metavar="LEVEL", help="add intervals, such as 0.9")
    add(
        "--widths",
        type=seconds_or_range,
        nargs="+",
        metavar="S",
        help="widths to try, each in seconds or as FIRST:LAST:N (default: 0.03125:1:100, "
        "and shorter ones if the design's segments are shorter)",
    )
    add("--resume", action="store_true", help="keep finished blocks, and compute only the others")
    add("--append-dim", metavar="DIM", help="add the result to OUT along this dim")
    add("--zarr-format", type=int, choices=(2, 3), help="default: 3")
    add(
        "--chunks",
        type=chunk_size,
        action="append",
        default=[],
        metavar="DIM=N",
        help="the size of a block, such as electrode=16 (default: as stored); may be repeated",
    )
    add_storage_option(command)
    add_cluster_options(command)
    # Scripts may use these abbreviations, which --repair and --widths would make ambiguous.
    add("--r", "--re", dest="resume", action="store_true", help=argparse.SUPPRESS)
    add("--w", dest="workers", type=count, help=argparse.SUPPRESS)


def _run(arguments: argparse.Namespace) -> None:
    storage = dict(arguments.storage_option)
    saving = {
        key: getattr(arguments, key) for key in ("overwrite", "resume", "append_dim", "zarr_format")
    }
    check_destination(arguments.output, storage_options=storage, **saving)
    source, target = (locate(path, storage) for path in (arguments.response, arguments.output))
    if (source.fs.protocol, source.path) == (target.fs.protocol, target.path):
        raise InputError(f"OUT would replace the response, {source.name}. Choose another.")
    renews = arguments.resume or arguments.append_dim is not None
    table = None if arguments.table is None else _checked_table(arguments, renews=renews)
    read = tci.Design.from_audio if Path(arguments.design).is_dir() else tci.Design.from_table
    design = read(arguments.design, crossfade=arguments.crossfade)
    stored = io.open(arguments.response, chunks=dict(arguments.chunks), storage_options=storage)
    response = _response_in(stored, source.name, arguments.variable)
    fit = tci.estimate(
        tci.repair(response) if arguments.repair else response,
        design,
        lags=arguments.lags,
        lag_step=arguments.lag_step,
        contexts=arguments.contexts,
        boundary=arguments.boundary,
        exclude_sources=arguments.exclude_source,
        exclude_times=arguments.exclude_times,
        n_null=arguments.n_null,
        seed=arguments.seed,
        method=arguments.method,
        interval=arguments.interval,
        widths=[width for given in arguments.widths or [] for width in given] or "auto",
    )
    with computing_on(arguments.scheduler, arguments.workers):
        io.save(fit, arguments.output, storage_options=storage, **saving)
    # After --append-dim, the store holds more than this fit.
    saved = io.open(arguments.output, storage_options=storage)
    assert isinstance(saved, xr.Dataset)
    name = arguments.output if target.is_local else public_name(arguments.output)
    print(f"Wrote {name} ({tally(saved['status'])}; crossfade {design.crossfade:g} s)")
    if table is not None:
        write_to(saved, table)
    elif target.is_local:
        write_beside(saved, Path(target.name), replace=renews or arguments.overwrite)


def _checked_table(arguments: argparse.Namespace, *, renews: bool) -> Path:
    """Refuse a `--table` that could not be written once the work is done."""
    if "://" in arguments.table:
        raise InputError("--table is a URL, and a table is written to this machine. Give a path.")
    table = Path(arguments.table).expanduser()
    if table.resolve() == Path(arguments.design).expanduser().resolve():
        raise InputError(f"--table would replace the design, {table}. Choose another.")
    check_table_path(table, overwrite=arguments.overwrite or (renews and is_own_table(table)))
    return table


def _response_in(stored: xr.Dataset | xr.DataArray, path: str, name: str | None) -> xr.DataArray:
    if isinstance(stored, xr.DataArray):
        stored = stored.to_dataset(name=stored.name or "response")
    names = list(stored.data_vars)
    fitting = [key for key in names if set(RESPONSE_DIMS) <= set(stored[key].dims)] or names
    if name in names or (name is None and len(fitting) == 1):
        return stored[name or fitting[0]]
    raise InputError(f"{path} has the variables {listing(names)}. Choose one with --variable.")
