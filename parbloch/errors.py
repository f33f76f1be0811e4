"""The errors that users see as one message, without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the cause and the fix; the exit status is 2."""


class RunError(RuntimeError):
    """A failure with a known cause, such as a full disk; the exit status is 1."""
