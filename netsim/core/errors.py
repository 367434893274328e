"""The exceptions that netsim raises on purpose."""


class NetsimError(Exception):
    """Anything that netsim can explain. The command line prints it without a traceback."""


class InputError(NetsimError, ValueError):
    """Bad input. The message names the file, row and column where known, and the remedy."""
