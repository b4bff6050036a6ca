"""Targets that play an instrument to a whole driver, through a real Port on a clock of its own.

An input is a byte of flags, then the instrument's replies between separators.
"""

import math
import re
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial, reduce
from operator import xor
from pathlib import Path

import drivers.port
from deploy.micropython import rtu
from drivers.bus import sweep
from drivers.device import DeviceError
from drivers.line import driver as line
from drivers.modbus import driver as modbus
from drivers.modbus.register_map import Register, Write
from drivers.modbus.rtu import reply_frame
from drivers.nmea import drifters, sounder
from drivers.nmea.sentences import Decoder
from drivers.port import Port, PortSettings
from drivers.rfid import text as rfid_text
from drivers.rfid import uhf as rfid_uhf
from drivers.rfid.text_lines import DECODERS
from drivers.sdi12 import driver as sdi12
from drivers.sdi12.commissioning import Bus
from drivers.survey import geocom, gsi
from sim.devices.modbus import ModbusDevice, with_crc
from sim.devices.rfid_text import TextReader
from sim.devices.rfid_uhf import UhfReader
from sim.devices.sdi12 import Sdi12Device
from sim.devices.sdi12 import with_crc as with_sdi12_crc
from tests.fuzz.target import Target

SITES = Path(__file__).parents[2] / "agent" / "demo" / "sites"
SEPARATOR = b"\x1e\x1d"
MEND = 1  # checksums are put right, so that what lies behind them is reached
POLLS = 6
LONGEST_POLL_S = 6 * 3600


class Line:
    """Stands in for both the open link and the `time` module."""

    character_s = 0.0

    def __init__(self, answer, talks):
        self.now, self._answer, self._talks, self._coming = 1000.0, answer, talks, b""

    def monotonic(self):
        return self.now

    def time(self):
        return 1.7e9 + self.now

    def sleep(self, seconds):
        self.now += seconds

    def write(self, request):
        self._coming += self._answer(request)

    def read(self, wait_s, wake_fd=None):
        data, self._coming = self._coming, b""
        if self._talks and wait_s and not data:
            data = self._answer(b"")
        self.now += 0.001 if data else wait_s + 1e-9
        return data

    def close(self):
        pass


TIMED = [
    module
    for name, module in sys.modules.items()
    if name.startswith("drivers.") and getattr(module, "time", None) is time
]


@contextmanager
def _connected(answer, talks, url):
    link = Line(answer, talks)
    real_connect, drivers.port._connect = drivers.port._connect, lambda settings: link
    for module in TIMED:
        module.time = link
    try:
        yield link, Port(PortSettings(url))
    finally:
        drivers.port._connect = real_connect
        for module in TIMED:
            module.time = time


def _play(module, settings, mend, talks, data, url="fuzz"):
    """A poll gives a DeviceError, or a number or NaN for each field, and it ends."""
    flags, replies = int.from_bytes(data[:1]), data[1:].split(SEPARATOR)[::-1]
    settings = settings[(flags >> 1) % len(settings)]

    def answer(request):
        reply = replies.pop() if replies else b""
        return mend(reply, request) if mend and reply and flags & MEND else reply

    driver, accepted = module.Driver(settings), False
    with _connected(answer, talks, url) as (link, port):
        for _ in range(POLLS):
            if replies and module is drifters:
                link.sleep(1)
                driver.hear(answer(b""))
            began_s, result = link.now, sweep(port, {"": driver})[""]
            assert link.now - began_s < LONGEST_POLL_S
            if not isinstance(result, Exception):
                assert len(result) == len(driver.fields) and not any(map(math.isinf, result))
                accepted |= not all(map(math.isnan, result))
            elif not isinstance(result, DeviceError):
                raise result
            if hasattr(driver, "true_time") and (told := driver.true_time()):
                assert math.isfinite(told[0])
            if not replies:
                break
    return accepted


def _recorded(module, settings, index, device, url="fuzz"):
    """A seed: what a simulated instrument says in one poll."""
    replies = []

    def answer(request):
        replies.append(device(request))
        return replies[-1]

    with _connected(answer, talks=False, url=url) as (_, port):
        sweep(port, {"": module.Driver(settings[index])})
    return _seed(index, *replies)


def _seed(index, *replies):
    return bytes([index << 1 | MEND]) + SEPARATOR.join(replies)


def _simulated(module, settings, simulator, values, mend):
    def device(each):
        made = simulator(each, 0.1, partial(values, each))
        return lambda request: b"".join(reply.data for reply in made.hear(request))

    seeds = [_recorded(module, settings, n, device(each)) for n, each in enumerate(settings)]
    return Target(partial(_play, module, settings, mend, False), seeds)


def _same_in_pieces(make_decoder, target):
    """How the bytes are cut up on their way changes nothing."""

    def run(data):
        decoder, step = make_decoder(data), 1 + len(data) % 7
        pieces = [decoder.feed(data[at : at + step]) for at in range(1, len(data), step)]
        assert [each for piece in pieces for each in piece] == make_decoder(data).feed(data[1:])
        return target.run(data)

    return target._replace(run=run)


def _modbus_settings():
    kinds = ("int16", "uint32", "float32", "float64")
    registers = {kind: Register(4 * n, kind, scale=1000.0) for n, kind in enumerate(kinds)}
    bits = {f"b{n}": Register(n, table="coil" if n < 9 else "discrete") for n in range(11)}
    return [
        modbus.Settings(1, "radar-flow"),
        modbus.Settings(2, registers=registers),
        modbus.Settings(3, "vibrating-wire"),
        modbus.Settings(255, registers=bits, setup=(Write(1, (1, 2)),)),
    ]


def _modbus_values(settings):
    return [3000.0] * len(settings.layout().registers)


def modbus_target(folder):
    def mend(reply, request):
        return with_crc(reply[:-2])

    return _simulated(modbus, _modbus_settings(), ModbusDevice, _modbus_values, mend)


def modbus_tcp_target(folder):
    def mend(reply, request):
        return request[:4] + len(reply[6:]).to_bytes(2) + reply[6:]

    def server(each):
        device = ModbusDevice(each, 0.1, partial(_modbus_values, each))
        return lambda request: mend(bytes(6) + device.answer(request[6:]), request)

    url, settings = "modbus-tcp://127.0.0.1", _modbus_settings()
    seeds = [_recorded(modbus, settings, n, server(each), url) for n, each in enumerate(settings)]
    return Target(partial(_play, modbus, settings, mend, False, url=url), seeds)


def node_target(folder):
    """The other side: the sensor node's answer to a request is none, or one sound frame."""

    def run(data):
        heard = with_crc(data[1:]) if int.from_bytes(data[:1]) & MEND else data[1:]
        reply = rtu.answer(heard, 7, bytes(range(32)), lambda command: command == 1)
        assert not reply or (reply_frame(reply) == (reply, b"") and with_crc(reply[:-2]) == reply)
        return bool(reply) and reply[1] < 0x80

    return Target(run, [_seed(0, b"\7\3\0\2\0\4"), _seed(0, b"\7\6\0\x64\0\1")])


def sdi12_target(folder):
    def mend(reply, request):
        if request[1:2] not in b"DR":
            return reply
        return with_sdi12_crc(reply[:-5].decode("latin-1")).encode("latin-1") + b"\r\n"

    settings = [sdi12.Settings("0", tuple("abcdef"), command) for command in ("M", "C", "R0")]
    settings += [sdi12.Settings("0", preset=name) for name in ("radar-level", "radar-velocity")]
    counts = {None: 6, "radar-level": 2, "radar-velocity": 1}
    return _simulated(sdi12, settings, Sdi12Device, lambda s: [-12.5] * counts[s.preset], mend)


def sdi12_commissioning_target(folder):
    def run(data):
        replies = data[1:].split(SEPARATOR)[::-1]

        def answer(request):
            return replies.pop() if replies else b""

        with _connected(answer, False, "fuzz") as (_, port), suppress(DeviceError):
            bus = Bus(port, "")
            if int.from_bytes(data[:1]) >> 1:
                return bool(bus.scan()[0])
            assert "".join(bus.change_address("0", "1")).isprintable()
            return True
        return False

    who, new = b"13NRSYSINC1000001.2101\r\n", b"1\r\n"
    return Target(run, [_seed(0, b"0" + who, b"", b"", new, new, b"1" + who), _seed(1, b"", new)])


def line_target(folder):
    settings = [line.Settings(("a", "b"), "?\r"), line.Settings(("a", "b"), "?\r", "{*} S={} T={}")]
    seeds = [_seed(0, b"12.5, -3e2\r\n"), _seed(0, b"NaN;.5\n"), _seed(1, b"ok S=+1 T=20.25\r")]
    return Target(partial(_play, line, settings, None, False), seeds)


def gsi_target(folder):
    seeds = [
        _seed(0, b"21.324+24943027 22.324+08336239 31..06+00073493 51....+0000+000 \r\n"),
        _seed(
            0,
            b"@W100\r\n",
            b"*21.322+0000000027746405 22.325+0000000016000000 31..01+0000000000073493 "
            b"18....+0000000026005000 19....+0000000003011430 \r\n",
        ),
    ]
    return Target(partial(_play, gsi, [gsi.Settings()], None, False), seeds)


def geocom_target(folder):
    setup = geocom.Settings().load(lambda path: str(SITES / "dam_targets.toml"))
    references = [target for target in setup.targets if target.is_reference]
    setup = setup._replace(targets=(*references[:4], setup.targets[-1]))
    aim = [0.0, 0.0]

    def instrument(request):
        call, arguments = re.match(rb"\s*%R1Q,(\d+),\d+:(\S*)", request).groups()
        values = b",0.000000658,1013.25,12,8.3" if call == b"2029" else b""
        if call == b"9027":
            aim[:] = map(float, arguments.split(b",")[:2])
        if call == b"2108":
            zeros = [target.zero for target in setup.targets]
            zero = min(zeros, key=lambda zero: abs(math.sin(zero.hz_rad - aim[0])))
            values = b",%.9f,%.9f,%.5f" % (*aim, zero.distance_m)
        return mend(b"%R1P,0,1:0" + values + b"\r\n", request)

    def mend(reply, request):
        asked = re.search(rb",\d+:", request)
        return re.sub(rb",\d+:", asked[0], reply, count=1) if asked else reply

    seeds = [_recorded(geocom, [setup], 0, instrument)]
    return Target(partial(_play, geocom, [setup], mend, False), seeds)


def rfid_text_target(folder):
    tags = {"a": "900_226000123456", "b": "0000_0000000012345678"}
    settings = [rfid_text.Settings(reader, tags) for reader in DECODERS]
    target = _simulated(
        rfid_text, settings, TextReader, lambda _: dict.fromkeys(tags.values(), 0), None
    )
    at = b" 01 02 06/05/2019 11:06:35.750 "
    target.seeds.extend(
        [
            _seed(0, b"\x02\r\n" + b"L10M 05 ABCFED672889AD38\r\nL1\r\nLI\r\n" * 5),
            _seed(
                1, b"--- Upload\nDTY,TAG\nS,P,900_1\n---\nE,Reader stopped\nI,900_226000123456\n"
            ),
            _seed(2, b"ALM:%sNot Connected\nMSG:%sConnected\nINF: End\n" % (at, at)),
        ]
    )
    readers = list(DECODERS.values())
    return _same_in_pieces(lambda data: readers[(int.from_bytes(data[:1]) >> 1) % 3](), target)


def rfid_uhf_target(folder):
    def mend(reply, request):
        mended, at = bytearray(reply), 0
        while at + 1 < len(mended) and (end := at + mended[at + 1] + 2) <= len(mended):
            mended[end - 1], at = -sum(mended[at : end - 1]) % 256, end
        return bytes(mended)

    tags = {"a": "E200301666130121155074EF", "b": "0001"}
    settings = [rfid_uhf.Settings(tags), rfid_uhf.Settings(tags, "0002", antennas=(1, 2))]
    heard = {tags["a"]: -60, "0002": -50}
    return _simulated(rfid_uhf, settings, UhfReader, lambda _: heard, mend)


def _nmea(module, settings, kinds, seeds):
    def mend(reply, request):
        def checked(match):
            return b"%s%s*%02X" % (match[1], match[2], reduce(xor, match[2], 0))

        return re.sub(rb"([$\\])([^$\\*\r\n]*)\*\w\w", checked, reply)

    target = Target(partial(_play, module, settings, mend, True), seeds)
    return _same_in_pieces(lambda data: Decoder(kinds), target)


def sounder_target(folder):
    seeds = [_seed(0, b"$SDDBT,7.8,f,2.4,M,1.3,F*0D\r\n"), _seed(0, b"$INDPT,2.3,0.0*46\r\n")]
    seeds.append(_seed(1, b"$SDDBT,7.8,f,2.4,M,1.3,F\r\n"))
    return _nmea(
        sounder, [sounder.Settings(), sounder.Settings(checksum=False)], sounder.KINDS, seeds
    )


def drifters_target(folder):
    def fix(second, *senders):
        sentences = (
            b"$GNRMC,0010%02d.00,A,4404.13993,N,12118.86023,W,0.146,,100117,,,A*00" % second,
            b"$GNGGA,0010%02d.00,4404.14036,N,12118.85961,W,1,12,0.98,1113.0,M,,M*00" % second,
            b"$GPVTG,220.86,T,,M,2.550,N,4.724,K,A*00",
        )
        return b"".join(sender + each + b"\r\n" for sender in senders for each in sentences)

    settings = [drifters.Settings(("d1",)), drifters.Settings(("d1", "d2"))]
    seeds = [
        _seed(0, *(fix(second, b"") for second in range(6))),
        _seed(1, *(fix(second, b"d1:", b"\\s:d2,c:1484007031*00\\") for second in range(3))),
    ]
    return _nmea(drifters, settings, drifters.KINDS, seeds)
