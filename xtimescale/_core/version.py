"""The version of the package, and of the format of its stored results."""

__version__ = "0.1.0"

FORMAT = 1
