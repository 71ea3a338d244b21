"""The one error that SLR raises for input it cannot use."""


class InputError(ValueError):
    """Bad data, options or usage. The message names the place, the cause and the remedy."""
