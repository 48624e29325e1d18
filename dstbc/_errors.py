"""The error for a user's mistake."""


class InputError(ValueError):
    """Bad settings or bad input. The message names the cause and what would work."""
