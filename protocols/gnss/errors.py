"""The error that is the input's fault and not ours."""


class InputError(Exception):
    """Bad input from a file, a peer or the user. Its text names the source, the cause and the remedy."""
