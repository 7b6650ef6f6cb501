"""What can go wrong. Each message names the file, the cause and the remedy, and is shown to users as it is."""


class ScanweldError(Exception):
    """Base of every error that Scanweld raises on purpose."""


class InputError(ScanweldError):
    """A file, an array or a setting cannot be used."""


class OutputError(ScanweldError):
    """A result cannot be written."""


class FitError(ScanweldError):
    """The data are readable, but give no result that can be trusted."""


class Cancelled(ScanweldError):
    """The progress callback asked to stop."""
