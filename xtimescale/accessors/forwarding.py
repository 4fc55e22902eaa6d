"""Giving an accessor's method the documentation of the function that it calls."""

from collections.abc import Callable
from typing import TypeVar

F = TypeVar("F", bound=Callable[..., object])


def documented_by(function: Callable[..., object]) -> Callable[[F], F]:
    """Show the function's docstring in `help()`, without the example that is tested there."""

    def decorate(method: F) -> F:
        method.__doc__ = (function.__doc__ or "").partition("Examples\n")[0].rstrip()
        return method

    return decorate
