"""How a driver says that it failed."""


class DeviceError(Exception):
    """No reading this time. The message gives the likely cause in a technician's words."""


class PortDown(DeviceError):
    """The port cannot be opened, or vanished."""


class NoReply(DeviceError):
    """The port works and the instrument is silent."""


class BadReply(DeviceError):
    """Bytes came, but not a valid answer to the request."""


class Refused(DeviceError):
    """The instrument answered with an error of its own."""


class Busy(Refused):
    """The instrument asks to be tried again shortly."""
