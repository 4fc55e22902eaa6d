"""The `xtimescale` command."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from xtimescale._core.errors import InputError
from xtimescale._core.version import __version__
from xtimescale.cli.demo import add_demo_options
from xtimescale.cli.info import add_info_options
from xtimescale.cli.study import add_study_options
from xtimescale.cli.validate import add_validate_options
from xtimescale.cli.windows import add_tci_options

# Messages name the arguments of functions, and here their users have options.
_AS_OPTIONS = {
    "overwrite=True": "--overwrite",
    "resume=True": "--resume",
    "append_dim": "--append-dim",
    "zarr_format": "--zarr-format",
    "storage_options": "--storage-option",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status.

    That is 1 for bad input, 3 if only some subjects of a study finished, and 130 after Ctrl-C.
    """
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            status: int | None = arguments.run(arguments)
    except (InputError, OSError) as error:
        _report("error", error)
        return 1
    except KeyboardInterrupt:
        resumable = getattr(arguments, "resume", False)
        _report("error", "interrupted" + resumable * ". Run the same command again to go on.")
        return 130
    return status or 0


def _report(kind: str, message: object) -> None:
    # Only the items of a list get lines of their own.
    text = "\n- ".join(" ".join(part.splitlines()) for part in str(message).split("\n- "))
    for argument, option in _AS_OPTIONS.items():
        text = re.sub(rf"(?<![\w/]){argument}\b", option, text)
    print(f"xtimescale: {kind}: {text}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.startswith(("unrecognized", "ambiguous")):
            # These repeat what was typed, which may be a misplaced credential.
            message = re.sub(r"(=|://)\S+", r"\1...", message)
        self.exit(2, f"xtimescale: error: {message}. See {self.prog} --help.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="xtimescale", description="Measure over what time the brain integrates sound."
    )
    parser.add_argument("--version", action="version", version=f"xtimescale {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    common = _Parser(add_help=False)
    common.add_argument("--seed", type=int, default=0, help="of all that is random (default: 0)")
    common.add_argument("--overwrite", action="store_true", help="replace existing output")

    summary = "analyse a BIDS dataset, and write its derivatives and a report"
    add_study_options(commands.add_parser("study", help=summary))
    summary = "estimate integration windows"
    add_tci_options(commands.add_parser("tci", parents=[common], help=summary))
    add_info_options(commands.add_parser("info", help="say what a store holds and how it was made"))
    summary = "run a simulated experiment"
    add_demo_options(commands.add_parser("demo", parents=[common], help=summary))
    summary = "recover simulated windows from an experiment's stimuli"
    add_validate_options(commands.add_parser("validate", parents=[common], help=summary))
    return parser
