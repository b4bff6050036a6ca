"""Reads all the devices that share a port."""

import time
from collections.abc import Mapping

from drivers.device import Driver, Explained
from drivers.port import Port

_LONGEST_WAIT_S = 3600.0  # SDI-12 allows 999 s

Results = dict[str, tuple[float, ...] | BaseException]


def sweep(port: Port, drivers: Mapping[str, Driver]) -> Results:
    """Starts every device, waits once for the slowest, then reads each.

    Devices that are one instrument take turns, since a second measurement would abort the first.
    A failure, whether a DeviceError or a bug in a driver, is that one device's result.
    """
    results: Results = {}
    while waiting := [name for name in drivers if name not in results]:
        first: dict[object, str] = {}  # of each instrument
        for name in waiting:
            first.setdefault(str(getattr(drivers[name], "instrument", "")) or (name,), name)
        results |= _together(port, {name: drivers[name] for name in first.values()})
    return {name: results[name] for name in drivers}


def _together(port: Port, drivers: Mapping[str, Driver]) -> Results:
    results: Results = {}
    ready_at = 0.0
    for name, driver in drivers.items():
        try:
            wait_s = driver.start(port)
            if not wait_s <= _LONGEST_WAIT_S:
                raise ValueError(f"it asks to wait for {wait_s} s")
            ready_at = max(ready_at, time.monotonic() + wait_s)
        except (Exception, SystemExit) as error:
            # It is not read: what it holds is an old measurement.
            results[name] = error
    if (left_s := ready_at - time.monotonic()) > 0:
        time.sleep(left_s)
    for name, driver in drivers.items():
        if name not in results:
            try:
                results[name] = _checked(driver.read(port), driver.fields)
            except (Exception, SystemExit) as error:
                results[name] = error
    return results


def _checked(result: tuple[float, ...], fields: tuple[str, ...]) -> tuple[float, ...]:
    values = tuple(float(value + 0) for value in result)  # text is no number
    if len(values) != len(fields):
        raise ValueError(f"it gave {len(values)} values for its {len(fields)} fields")
    if not isinstance(result, Explained):
        return values
    missing = {str(field): str(why) for field, why in result.missing.items()}
    return Explained(values, missing, str(result.warning or ""))
