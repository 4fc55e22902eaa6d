"""The greatest sizes that methods accept. Each is far above real use, and in docs/limits.md.

They turn a slip, such as milliseconds for seconds, into an error rather than a day of computing,
and unlike a lack of memory they are the same on every machine.
"""

from dataclasses import dataclass

from xtimescale._core.errors import InputError
from xtimescale._core.options import check_count


@dataclass(frozen=True)
class Limit:
    """At most `most` of something, named in the plural."""

    most: int
    what: str

    def check(self, size: float, subject: str, fix: str = "Ask for fewer.") -> None:
        """Refuse a greater size. `subject` opens the message."""
        if size > self.most:
            count = f"{int(size):,}" if size < 1e18 else "countless"
            raise InputError(
                f"{subject} {count} {self.what}, and the limit is {self.most:,}. {fix}"
            )

    def count(self, name: str, value: object, *, minimum: int = 0) -> int:
        """Return an option that is a whole number from `minimum` up to the limit."""
        count = check_count(name, value, minimum=minimum)
        self.check(count, f"{name} asks for")
        return count


WINDOWS = Limit(10_000_000, "candidate windows")
ALPHAS = Limit(20_000, "candidates for alpha")
AXIS_VALUES = Limit(10_000, "values along one axis")
LAGS = Limit(1_000_000, "lags")
PERMUTATIONS = Limit(10_000_000, "random draws")
REFITS = Limit(1_000_000, "random draws")
TERMS = Limit(5_000, "terms")
TABLE_BYTES = Limit(1_000_000_000, "bytes")
TABLE_ROWS = Limit(10_000_000, "rows")
TABLE_CELLS = Limit(200_000_000, "cells")
