"""A total station on the simulator's serial port, with the truth beside it."""

import io
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stderr
from importlib.resources import files
from pathlib import Path
from unittest.mock import patch

from agent.cli import main
from agent.config.site import load_site
from agent.demo.rig import make_rig
from drivers.device import Explained
from drivers.port import Port

START_S, DAY_S = 1_780_000_000.0, 86400.0
REFERENCES, POINTS = ("R1", "R2", "R3", "R4", "R5"), ("P1", "P2", "P3", "P4")
AXES = ("radial", "tangential", "vertical")
LESSON = "".join(f"{name}\n{name[0]}\n" for name in REFERENCES + POINTS) + "\n"
# Nothing here waits for a timeout, so it can be long enough for a busy machine.
SITE = """
[ports.hut]
url = "hut"
timeout = "10s"
[devices.ts]
driver = "geocom"
port = "hut"
"""


def event(kind: str, at: str = "1d", **keys: object) -> str:
    keys = {"kind": kind, "at": at} | ({} if kind == "drawdown" else {"device": "ts"}) | keys
    return "[[sim.events]]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())


class Survey:
    def __init__(self, folder: Path, more: str, seed: int, taught: bool) -> None:
        self.config, self.targets = folder / "site.toml", folder / "targets.toml"
        self.config.write_text(SITE + more)
        if taught:
            shutil.copy(str(files("agent.demo") / "sites" / "dam_targets.toml"), self.targets)
        self.now_s = START_S
        self.requests = 0
        self._jump = (0, 0.0)
        site = load_site(str(self.config), untaught=True)
        self.rig = make_rig(site, lambda: self.now_s, seed)
        self.port = Port(site.ports["hut"], self._trace)
        self.restart()

    def restart(self) -> None:
        self.driver = load_site(str(self.config), untaught=True).devices["ts"].make_driver()

    def teach(self, answers: str = LESSON, *flags: str) -> tuple[int, str]:
        self.port.close()
        with patch("sys.stdin", io.StringIO(answers)), redirect_stderr(io.StringIO()) as said:
            status = main(["teach", "ts", "-c", str(self.config), *flags])
        self.restart()
        return status, said.getvalue()

    def round(self, day: float, jump: tuple[int, float] = (0, 0.0)) -> Explained:
        """`jump` moves the clock on after so many replies, by so many seconds."""
        self.now_s, self.requests, self._jump = START_S + day * DAY_S, 0, jump
        result = self.driver.read(self.port)
        assert isinstance(result, Explained)
        self.values = dict(zip(self.driver.fields, result, strict=True))
        return result

    def errors_mm(self, point: str) -> list[float]:
        """Of the last round, against the healthy dam."""
        truth = self.rig.world.dam.displacement_mm(point, self.now_s)
        return [self.values[f"{point}_{axis}"] - mm for axis, mm in zip(AXES, truth, strict=True)]

    def sds_mm(self, point: str) -> list[float]:
        return [self.values[f"{point}_{axis}_sd"] for axis in AXES]

    def _trace(self, direction: str, data: bytes) -> None:
        if direction == "received" and data.endswith(b"\n"):
            self.requests += 1
            if self.requests == self._jump[0]:
                self.now_s += self._jump[1]


@contextmanager
def open_survey(
    folder: Path, more: str = "", seed: int = 1, taught: bool = True
) -> Iterator[Survey]:
    survey = Survey(folder, more, seed, taught)
    with survey.rig, closing(survey.port):
        yield survey
