"""The emulated logger: its power switch, and a root shell on its first serial port."""

import base64
import csv
import json
import re
import socket
import subprocess
import threading
import time
from typing import NamedTuple

from tests.benchmarks.emulated.debian import qemu

# None of these bears on the station, and each costs time at every boot.
KERNEL_ARGUMENTS = "mitigations=off audit=0 cryptomgr.notests raid=noautodetect"


class Stuck(Exception):
    """The run cannot go on."""


class Done(NamedTuple):
    status: int
    said: str


class Logger:
    def __init__(self, debian, card, site, console, stick):
        """`stick` is a tar file, which the guest sees as /dev/vdb."""
        self.card, self.site = card, site
        self._debian, self._console, self._stick = debian, console, stick
        self._process = None

    def power_on(self):
        ours, theirs = zip(*(socket.socketpair() for _ in range(4)))
        disk, *serial = fds = [end.fileno() for end in theirs]
        command = [*qemu(self._debian.kernel, KERNEL_ARGUMENTS), "-initrd", self._debian.initramfs]
        command += ["-blockdev", f"nbd,node-name=card,server.type=fd,server.str={disk}"]
        command += ["-drive", f"if=none,id=stick,format=raw,readonly=on,file={self._stick}"]
        command += ["-device", "virtio-blk-pci,drive=card,write-cache=on"]
        command += ["-device", "virtio-blk-pci,drive=stick"]
        for number, fd in enumerate(serial):
            command += ["-chardev", f"socket,id=s{number},fd={fd}"]
        command += ["-device", "pci-serial-4x,chardev1=s0,chardev2=s1,chardev3=s2"]
        self.card.powered, self.on_s = True, time.monotonic()
        with open(self._console, "ab") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, pass_fds=fds
            )
        for end in theirs:
            end.close()
        self._ends, self._shell, self._greeted = ours, ours[1], False
        jobs = {ours[0]: self.card.serve, ours[2]: self.site.answer, ours[3]: self.site.listen}
        self._threads = [threading.Thread(target=job, args=[end]) for end, job in jobs.items()]
        for thread in self._threads:
            thread.start()

    def cut(self):
        """Returns the moment."""
        moment_s = time.monotonic()
        if self._process:
            self.card.powered = False
            self._process.kill()
            self._process.wait()
            for thread in self._threads:
                thread.join()
            for end in self._ends:
                end.close()
            self._process = None
        return moment_s

    def attempt(self, command, within_s=900):
        self._shell.settimeout(within_s)
        if not self._greeted:
            self._greeted = self._reply("the boot")
        self._shell.sendall(command.encode() + b"\n")
        return self._reply(command)

    def _reply(self, command):
        heard = b""
        while not (end := re.search(rb"@@ (\d+)\n\Z", heard[-9:])):
            try:
                more = self._shell.recv(65536)
            except OSError:
                more = b""
            if not more:
                raise Stuck(f"no answer to {command}; see {self._console}\n{heard.decode()}")
            heard += more
        return Done(int(end[1]), heard[: -len(end[0])].decode(errors="replace").strip())

    def run(self, command):
        status, said = self.attempt(command)
        if status:
            log = self.attempt("journalctl -u 'gaugehouse*' -n 30 --no-pager | cat").said
            raise Stuck(f"`{command}` ended with status {status}:\n{said}\n{log}")
        return said

    def write(self, path, text):
        coded = base64.b64encode(text.encode()).decode()
        self.run(f"mkdir -p $(dirname {path}) && base64 -d <<<{coded} >{path}")

    def unit(self, name):
        """A property of the station's service."""
        return self.run(f"systemctl show -P {name} gaugehouse | cat")

    def release(self):
        return self.run("readlink /opt/gaugehouse/current")

    def ask(self, arguments):
        return self.run(f"gaugehouse {arguments} 2>/run/said || {{ cat /run/said; false; }}")

    def readings(self):
        """(count, level) of every stored scan that has values."""
        rows = csv.DictReader(self.ask("export").splitlines())
        return [(int(float(r["count"])), int(float(r["level"]))) for r in rows if r["count"]]

    def history(self):
        return json.loads(self.ask("alarms --history --json"))
