"""The version, apart from the package's `__init__` so that the core does not import its own public API."""

__version__ = "0.1.0"
