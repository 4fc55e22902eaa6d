"""Refusing at once what cannot fit in memory."""

from xtimescale._core.errors import InputError


def available_bytes() -> int:
    """Return the memory that this process could still get."""
    import psutil

    return int(psutil.virtual_memory().available)


def require_memory(n_bytes: float, what: str, fix: str) -> None:
    """Refuse a request for more memory than is available."""
    if n_bytes > (available := available_bytes()):
        raise InputError(
            f"{what} would take {n_bytes / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available. {fix}"
        )
