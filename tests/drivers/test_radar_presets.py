"""The radar gauges' presets, against replies laid out as in their manuals."""

import math

import pytest
from pymodbus.framer import FramerRTU

from drivers.device import Refused
from drivers.modbus import driver as modbus
from drivers.sdi12 import driver as sdi12
from sim.devices.modbus import ModbusDevice
from sim.devices.sdi12 import Sdi12Device


@pytest.mark.parametrize(("health", "distance"), [(1, 6.25), (0, math.nan)])
def test_modbus_flow_radar(bench, health, distance):
    held = {0x04: 1875, 0x14: health, 0x15: 6250}

    def answer(request):
        words = b"".join(held[request[3] + n].to_bytes(2) for n in range(request[5]))
        body = bytes((1, 3, len(words))) + words
        return body + FramerRTU.compute_CRC(body).to_bytes(2)

    bench.answer = answer
    values = modbus.Driver(modbus.Settings(1, "radar-flow")).read(bench.port())
    assert values == pytest.approx((1.875, distance), nan_ok=True)


@pytest.mark.parametrize(
    ("preset", "data", "wanted"),
    [
        ("radar-level", b"0+100.050+25.000+0", (100.05, 25.0)),  # published for the CS475
        ("radar-level", b"0+100.050+25.000+13", "E013"),
        ("radar-velocity", b"0+1.2500+1.3100+045+1+002+002", (1.25,)),
        ("radar-velocity", b"0+1.2500+1.3100+045+1+003+000", "echo"),
        ("radar-velocity", b"0+1.2500+1.3100+045+1+000+003", "vibrates"),
    ],
)
def test_sdi12_radars(bench, preset, data, wanted):
    bench.script(b"0000%d\r\n" % data.count(b"+"), data + b"\r\n")
    driver = sdi12.Driver(sdi12.Settings("0", crc=False, preset=preset))
    values = driver.read(bench.port())
    if isinstance(wanted, str):
        assert all(map(math.isnan, values)) and wanted in values.missing[driver.fields[0]]
    else:
        assert values == wanted


def test_a_sensor_with_another_layout_is_refused(bench):
    bench.script(b"00004\r\n")
    with pytest.raises(Refused, match="gives 4 values"):
        sdi12.Driver(sdi12.Settings("0", preset="radar-level")).read(bench.port())


@pytest.mark.parametrize(
    ("module", "simulated", "settings", "values"),
    [
        (modbus, ModbusDevice, modbus.Settings(1, "radar-flow"), (1.5, 6.0)),
        (modbus, ModbusDevice, modbus.Settings(1, "radar-velocity"), (1.5,)),
        (sdi12, Sdi12Device, sdi12.Settings("0", preset="radar-level"), (2.5, 6.0)),
        (sdi12, Sdi12Device, sdi12.Settings("0", preset="radar-velocity"), (1.5,)),
    ],
)
def test_simulated_radars(bench, module, simulated, settings, values):
    device = simulated(settings, 0.1, lambda: values)
    bench.answer = lambda request: [(0, reply.data) for reply in device.hear(request)]
    assert module.Driver(settings).read(bench.port()) == pytest.approx(values)
