"""The simulated instruments' bytes, against published frames."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.line import driver as line
from drivers.modbus import driver as modbus
from drivers.modbus.register_map import Register, Write
from drivers.sdi12 import driver as sdi12
from sim.devices.line import LineDevice
from sim.devices.modbus import ModbusDevice, encode, with_crc
from sim.devices.sdi12 import Sdi12Device, spell
from sim.signals import match_signals, thermistor_ohms, wire_hz

ASK_OHMS = bytes.fromhex("02 03 01 02 00 02 64 04")
OHMS = bytes.fromhex("02 03 04 C8 7C 46 28 04 F5")
TRIGGER = bytes.fromhex("02 06 01 18 00 01 C9 C2")


def gauge(measure=lambda: (800, 10802.121), wait=0):
    return ModbusDevice(modbus.Settings(2, "vibrating-wire", wait=wait), 1, measure)


def switches():
    coils = {"a": Register(0, table="coil"), "b": Register(1, table="coil")}
    settings = modbus.Settings(1, registers=coils, setup=(Write(0x10, (1, 2)),))
    return ModbusDevice(settings, 1, lambda: (0, 1))


def sensor(*values, timeout_s=0.05):
    return Sdi12Device(sdi12.Settings("0", ("a",)), timeout_s, lambda: values)


def printer():
    return LineDevice(line.Settings(("a",), "R\r", "{*} T={} C"), 1, lambda: [2.5])


def said(device, *pieces):
    return b"".join(reply.data for piece in pieces for reply in device.hear(piece))


@pytest.mark.parametrize(
    ("make", "request_", "reply"),
    [
        (gauge, ASK_OHMS, OHMS),
        (gauge, TRIGGER, TRIGGER),
        (gauge, with_crc(b"\2\3\0\0\0\1"), bytes.fromhex("02 83 02 30 F1")),
        (gauge, with_crc(b"\2\3\1\0\0\0"), with_crc(b"\2\x83\3")),
        (gauge, with_crc(b"\2\x10\0\0\0\1\2\0\0"), with_crc(b"\2\x90\2")),
        (gauge, with_crc(b"\2\5\0\0\xff\0"), with_crc(b"\2\x85\1")),
        (switches, bytes.fromhex("01 01 00 00 00 02 BD CB"), bytes.fromhex("01 01 01 02 D0 49")),
        (
            switches,
            bytes.fromhex("01 10 00 10 00 02 04 00 01 00 02 22 A2"),
            bytes.fromhex("01 10 00 10 00 02 40 0D"),
        ),
        (gauge, with_crc(b"\1\3\1\2\0\2"), b""),
        (gauge, ASK_OHMS[:-1] + b"\0", b""),
        (lambda: sensor(1), b"0!1!?!", b"0\r\n0\r\n"),
        (lambda: sensor(3.14), b"0C!0D0!0D1!", b"000001\r\n0+3.140\r\n0\r\n"),
        (lambda: sensor(1), b"0MC!0D1!", b"00001\r\n0AP@\r\n"),
        (lambda: sensor(1), b"0R0!0RC0!0XGWUN!", b"0\r\n0AP@\r\n0+1\r\n"),
        (lambda: sensor(1), b"0A1!0!1!", b"1\r\n1\r\n"),
        (printer, b"R\r", b"0 T=2.500 C\r\n"),
    ],
)
def test_whole_byte_by_byte_and_with_trailing_bytes(make, request_, reply):
    assert said(make(), request_) == reply
    assert said(make(), *(bytes([byte]) for byte in request_)) == reply
    assert said(make(), request_ + b"\x02\x03") == reply


@given(st.binary(max_size=600))
def test_devices_recover_from_any_junk(junk):
    assert said(gauge(), junk, ASK_OHMS).endswith(OHMS)
    assert said(sensor(1), junk, b"\r0M!").endswith(b"00001\r\n")
    assert said(printer(), junk, b"R\r").endswith(b"C\r\n")


@pytest.mark.parametrize(("wait", "fresh"), [(0, True), (600, False)])
def test_a_gauge_serves_its_old_measurement_until_a_new_one_is_done(wait, fresh):
    values = [800, 10802.121]
    device = gauge(lambda: values, wait)
    values[1] = 3000
    assert said(device, ASK_OHMS) == OHMS
    said(device, TRIGGER)
    assert (said(device, ASK_OHMS) != OHMS) == fresh


def test_sdi12_pages_hold_35_characters_and_a_service_request_follows():
    assert said(sensor(*[-1234.567] * 4), b"0M!0D1!") == b"00004\r\n0-1234.567\r\n"
    promise, request = sensor(1, timeout_s=1).hear(b"0M!")
    assert (promise.data, request.data) == (b"00011\r\n", b"0\r\n") and request.delay_s > 0


@given(st.floats(allow_nan=False))
def test_any_value_fits_the_wire(value):
    assert sum(character.isdigit() for character in spell(value)) <= 7
    for kind in ("uint16", "int16", "uint32", "int32", "float32", "float64"):
        register = Register(0, kind, scale=0.1)
        assert len(encode(register, value)) == register.words


def test_the_gauges_physics_matches_the_manuals():
    assert thermistor_ohms(24.94) == pytest.approx(3000, abs=1)
    assert wire_hz(51.86 / 0.975, 20) == pytest.approx(810, abs=0.01)
    assert wire_hz(0, 30) < wire_hz(0, 20) == 800
    assert wire_hz(-5000, 20) == 0


def test_fields_are_matched_by_name():
    assert list(match_signals(["Temp_C", "rh", "tilt", "x"], {"x": "wind"}).values()) == [
        "air_temperature",
        "humidity",
        "steady",
        "wind",
    ]
    assert list(match_signals(["strain2", "temperature", "air_temp"], {}).values()) == [
        "strain",
        "deck_temperature",
        "air_temperature",
    ]
