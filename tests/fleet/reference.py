"""The reference station: 32 channels read once a minute, half of them HST and half DLM."""

import site
import struct
import sys
import sysconfig
import venv
from pathlib import Path

from agent.base.records import Reading, Scan
from agent.demo.rig import make_rig
from sim.signals import Sensors
from tests.fleet.parties import Station, toml
from tests.fleet.servers import ROOT, Process


class Reference(Station):
    def __init__(self, folder, token, start_s):
        super().__init__(folder, "weir", token, 30)
        self.channels, self.clocks.start_s = 32, start_s
        self._text += toml("ports.hut", url="sim-ports/hut")
        fields = ["level", "air"]
        self._text += toml("devices.hut", driver="sdi12", port="hut", address="0", fields=fields)
        self._text += toml("channels.level", source="hut.level", unit="m")
        self._text += toml("channels.air", source="hut.air", unit="°C")
        gauges = range(15)
        for name in ["t0", *(f"s{i}" for i in gauges)]:
            keys = {"model": "hst", "value": name, "level": "level", "temperature": "air"}
            self._text += toml(f"monitors.m{name}", **keys)
        for name in ["level", *(f"t{i}" for i in gauges[1:])]:
            self._text += toml(f"monitors.m{name}", model="dlm", value=name, temperature="air")
        self._text += toml("monitors.mair", model="dlm", value="air")
        self.configure()
        rig = make_rig(self.site, lambda: start_s)
        self._sensors = {
            name: Sensors(name, each.signals, rig.world) for name, each in rig.instruments.items()
        }

    def measure(self, scans, every_s=60):
        """What the simulated instruments would send, without the wire."""
        for _ in range(scans):
            self.clocks.elapsed_s += every_s
            now_s = self.recorder.now()
            readings = {
                name: Reading(struct.unpack("2f", struct.pack("2f", *sensors.measure(now_s))))
                for name, sensors in self._sensors.items()
            }
            self.recorder.record(Scan(now_s, readings, self.recorder.clock.doubt))


def installed_python(folder):
    """An interpreter that starts as an installed one does, without the hooks of a checkout."""
    venv.create(folder)
    packages = Path(sysconfig.get_path("purelib", vars={"base": str(folder)}))
    (packages / "here.pth").write_text("\n".join([str(ROOT), *site.getsitepackages()]))
    script = folder / "bin" / "gaugehouse"
    script.write_text("import sys\nfrom agent.cli import main\nsys.exit(main())\n")
    return [str(folder / "bin" / Path(sys.executable).name), str(script)]


def run_installed(command, config):
    return Process([*command, "run", "-c", config], config.parent / "log")
