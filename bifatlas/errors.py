"""The errors that users see as a message, never as a traceback."""

import errno

GO_ON = "Run the same command again to go on; finished work is kept"


class BifatlasError(Exception):
    """Something the user can put right. The message says what."""


class InputError(BifatlasError):
    """A fault in a file or an argument. The message names the file, the place and the cause."""


def describe_os_error(error: OSError) -> str:
    """What the system refused, in words."""
    place = f"{error.filename}: " if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return (
            f"{place}the disk is full or the quota is used up. Free some space and run the same "
            "command again; finished work is kept"
        )
    return f"{place}{error.strerror or error}"
