"""Libraries that only some formats need."""

from importlib import import_module
from types import ModuleType

from xtimescale._core.errors import InputError


class MissingExtraError(ImportError, InputError):
    """An optional library that is not installed."""


def require_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or name the extra that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module}, which could not be imported ({error}). Install "
            f"xtimescale with the extra {extra!r}: in its folder, pip install '.[{extra}]'."
        ) from error
