"""The errors that users see as a message, never as a traceback."""


class BifatlasError(Exception):
    """Something the user can put right. The message says what."""


class InputError(BifatlasError):
    """A fault in a file or an argument. The message names the file, the place and the cause."""
