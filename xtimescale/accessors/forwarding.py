"""What all accessors share: their methods' documentation, and care for the names that they hide."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn, TypeVar

import xarray as xr

from xtimescale._core.errors import InputError

F = TypeVar("F", bound=Callable[..., object])


class Accessor:
    """Refuses to stand in for a coordinate or variable of its own name.

    `epochs.sound` is the accessor even if the epochs have a coordinate `sound`, so that
    `epochs.sound == "low"` would otherwise be a plain False.
    """

    def _hint(self) -> str:
        """Say how to reach what this accessor hides, or nothing if it hides nothing."""
        # Each module is named for its accessor, as "tf" and "tf_results" are.
        name = type(self).__module__.rpartition(".")[2].partition("_")[0]
        # Each subclass declares whether it wraps a DataArray or a Dataset.
        data = vars(self)["_data"]
        if name not in {
            *data.dims,
            *(data.variables if isinstance(data, xr.Dataset) else data.coords),
        }:
            return ""
        return f".{name} holds xtimescale's methods. For your own {name!r}, write [{name!r}]."

    def __eq__(self, other: object) -> bool:
        """Compare by identity, unless the hidden values were meant."""
        if not isinstance(other, Accessor) and (hint := self._hint()):
            raise InputError(hint)
        return self is other

    __hash__ = object.__hash__

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError(self._hint() or f"A {type(self).__name__} has methods, and no values.")

    __array__ = __getitem__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse

    # A type checker that saw this would accept any misspelled method.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            """Add the hint to the usual error."""
            hint = "" if name.startswith("_") else self._hint()
            problem = f"{type(self).__name__!r} object has no attribute {name!r}"
            raise AttributeError(f"{problem}. {hint}" if hint else problem, name=name, obj=self)


def documented_by(function: Callable[..., object]) -> Callable[[F], F]:
    """Show the function's docstring in `help()`, without the example that is tested there."""

    def decorate(method: F) -> F:
        method.__doc__ = (function.__doc__ or "").partition("Examples\n")[0].rstrip()
        return method

    return decorate
