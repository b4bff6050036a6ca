"""Why a port does not open, and what may go wrong with one that does, in a technician's words."""

import errno
import os
import re

from drivers.port_settings import PortSettings

BY_PATH = "/dev/serial/by-path"
CONSOLES = "/sys/class/tty/console/active"
BOARD_MODEL = "/proc/device-tree/model"


def why_lost(settings: PortSettings) -> str:
    if settings.is_modbus_tcp:
        return f"{settings.url} hangs up; it may be restarting, or have all the clients it allows"
    return f"{settings.url} vanished; it was unplugged or lost power"


def why_unreachable(url: str, error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return (
            f"{url} refuses the connection; check the port number, that Modbus TCP is "
            "switched on there, and whether it has all the clients it allows"
        )
    reason = getattr(error, "strerror", None) or error
    return f"cannot reach {url}: {reason}; check the host's name, its power and the network"


def why_closed(url: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code == errno.ENOENT:
        if not url.startswith("/dev/"):
            return (
                f"{url} does not exist; the adapter is unplugged, or the simulator is not running"
            )
        return f"{url} does not exist; the adapter is unplugged or has another name{_present()}"
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"no permission to open {url}; add this user to the port's group, "
            "usually with `sudo usermod -aG dialout $USER`, and log in again"
        )
    if code in (errno.EAGAIN, errno.EBUSY):
        return (
            f"{url} is held by another process, such as a running station; "
            f"`fuser -v {url}` names it"
        )
    if code == errno.EISDIR or os.path.isfile(url):
        return f"{url} is not a serial port"
    # pyserial wraps the system's short reason in a long one of its own.
    reason = getattr(error.__context__, "strerror", None) or error
    return f"cannot open {url}: {reason}"


def unstable_name(url: str) -> str | None:
    """A warning if `url` may one day name another adapter."""
    if re.fullmatch(r"/dev/tty(USB|ACM)\d+", url):
        reason = "can change when an adapter is plugged in again"
    elif re.match(r"(?i)/dev/serial/by-id/usb-(1a86|067b|prolific)", url):
        reason = "may be shared by all CH340 or PL2303 adapters, as most have no serial number"
    else:
        return None
    target = os.path.realpath(url)
    same = [name for name in _stable_names() if os.path.realpath(name) == target]
    return f"the name {url} {reason}; use {same[0] if same else f'its name in {BY_PATH}'}"


def port_warnings(url: str, parity: str) -> list[str]:
    """All that is known against this port on this computer."""
    name = os.path.basename(os.path.realpath(url))  # /dev/serial0 is a link
    model = _text_of(BOARD_MODEL)
    is_pi = model.startswith("Raspberry Pi")
    is_pi_5 = re.match(r"Raspberry Pi (Compute Module )?5", model)
    found = [unstable] if (unstable := unstable_name(url)) else []
    if name in _text_of(CONSOLES).split():
        remedy = (
            "turn off the serial login shell in `sudo raspi-config`"
            if is_pi
            else f"remove console={name} from the kernel's command line"
        )
        found.append(
            f"{url} carries the Linux console, which writes to the line and takes replies; "
            f"{remedy}, and reboot"
        )
    if is_pi and not is_pi_5 and name == "ttyS0" and parity != "none":
        found.append(
            f"{url} is the mini UART, which has no parity, so {parity} parity cannot work; "
            "put dtoverlay=disable-bt in config.txt for the full UART, or use a USB adapter"
        )
    if is_pi_5 and name == "ttyAMA10":
        found.append(
            f"{url} is the Raspberry Pi 5's three-pin debug header; for GPIO 14 and 15, "
            "put dtoverlay=uart0-pi5 in config.txt and use /dev/ttyAMA0"
        )
    return found


def _text_of(path: str) -> str:
    try:
        with open(path, encoding="ascii", errors="replace") as file:
            return file.read()
    except OSError:
        return ""


def _stable_names() -> list[str]:
    try:
        return [os.path.join(BY_PATH, name) for name in sorted(os.listdir(BY_PATH))]
    except OSError:
        return []


def _present() -> str:
    names = _stable_names()[:8]
    return f" (present: {', '.join(names)})" if names else f" (names in {BY_PATH} do not change)"
