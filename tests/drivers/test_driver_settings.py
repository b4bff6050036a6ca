"""Mistakes in a device's keys are refused with their place."""

import pytest

from agent.base.errors import UserError
from agent.config.site import bind_site
from agent.config.source import parse
from drivers.port import PortSettings

MODBUS = 'driver = "modbus"\naddress = 1\n'
SDI12 = 'driver = "sdi12"\nfields = "a"\n'
LINE = 'driver = "line"\n'


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (MODBUS, "`registers` or a `preset`"),
        (MODBUS + 'preset = "vibrating_wire"', "did you mean 'vibrating-wire'"),
        (MODBUS + 'registers.x = {address = 1}\nwait = "1s"', r"d\.wait: .*`trigger`"),
        (MODBUS + 'registers.x = {address = 65535, type = "int32"}', r"x\.address: .*past"),
        (MODBUS + "registers.x = {address = 1, invalid = -1}", "uint16 cannot hold -1"),
        (MODBUS + "registers.x = {address = 1, invalid = 0.5}", "uint16 cannot hold 0.5"),
        (MODBUS + 'registers.x = {address = 1, type = "float32", invalid = 1e99}', "cannot hold"),
        (MODBUS + "registers.x = {address = 1, scale = 0}", "must not be 0"),
        (MODBUS + 'registers."a.b" = {address = 1}', "'a.b' is not a name"),
        (MODBUS + 'registers.x = {address = 1, table = "coil", type = "int32"}', "one bit"),
        (MODBUS + "setup = [{address = 1, value = 0.5}]", r"setup\[1\]\.value: .*cannot hold"),
        (MODBUS + "setup = [{address = 1, value = []}]", "1 to 123 registers"),
        (MODBUS + "setup = [{address = 1, value = [1, 2], function = 6}]", "one register"),
        (MODBUS + "setup = [{address = 65535, value = [1, 2]}]", "past register"),
        (SDI12 + 'address = "10"', "one character"),
        (SDI12 + 'address = "0"\ncommand = "MC"', "the key `crc`"),
        (LINE + "fields = []", "at least one"),
        (LINE + 'fields = ["a", "a"]', "named twice"),
        (LINE + 'fields = "a"\nformat = "{} {}"', "1 in all"),
        (LINE + "fields = 'a'\nrequest = 'R\\r'", "double quotes"),
        (LINE + 'fields = "a"\nrequest = "€"', "one byte"),
        (LINE + 'fields = "a"\nrequest = ""', "leave it out"),
    ],
)
def test_refused(keys, words):
    text = f'[ports.p]\nurl = "p"\n[devices.d]\nport = "p"\n{keys}\n'
    with pytest.raises(UserError, match=rf"site\.toml:\d+: devices.*{words}"):
        bind_site(parse("site.toml", text))


def test_an_sdi12_sensor_may_be_one_device_for_each_command():
    text = '[ports.p]\nurl = "p"\n' + "".join(
        f'[devices.{name}]\nport = "p"\naddress = "0"\ncommand = "{name}"\n{SDI12}'
        for name in ("M", "M1")
    )
    assert list(bind_site(parse("site.toml", text)).devices) == ["M", "M1"]
    with pytest.raises(UserError, match="'M' on the same port has this address and the command M"):
        bind_site(parse("site.toml", text.replace('"M1"', '"M"')))


def test_a_modbus_tcp_port_carries_nothing_else():
    text = '[ports.p]\nurl = "modbus-tcp://127.0.0.1"\n[devices.d]\nport = "p"\naddress = "0"\n'
    with pytest.raises(UserError, match=r"d\.port: .*only Modbus"):
        bind_site(parse("site.toml", text + SDI12))


@pytest.mark.parametrize(
    "url",
    ["modbus-tcp://", "modbus-tcp://h:0", "modbus-tcp://h:70000", "modbus-tcp://h/1", "tcp://h"],
)
def test_a_wrong_tcp_url_is_refused(url):
    with pytest.raises(UserError, match=r"site\.toml:2: ports\.p\.url: .*modbus-tcp://HOST"):
        bind_site(parse("site.toml", f'[ports.p]\nurl = "{url}"'))


def test_a_tcp_url_has_port_502_unless_it_says_otherwise():
    assert PortSettings("modbus-tcp://localhost").tcp_address() == ("localhost", 502)
    assert PortSettings("MODBUS-TCP://[::1]:5020/").tcp_address() == ("::1", 5020)
