"""The one exception family. A message is a single line that names the cause and the values."""


class RslamError(Exception):
    """An expected failure, shown to the user without a traceback."""


class ConfigError(RslamError):
    """A setting is unknown or has a value that it cannot take."""


class InputError(RslamError):
    """A file, message or array cannot be read as what it should be."""


class SkippedFrame(InputError):
    """One frame is unusable; the next may be fine. `kind` is the name that it is counted under."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind
