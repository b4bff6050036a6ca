"""Offline kits, and the cached card on which the released one is installed."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

from tests.benchmarks.emulated.card import Card
from tests.benchmarks.emulated.debian import NICE
from tests.benchmarks.emulated.logger import Logger, Stuck
from tests.benchmarks.emulated.site import CONFIGURATION, Site

ROOT = Path(__file__).parents[3]
RELEASED = "a8bab8d"
UNPACK = "tar -C /root -xf /dev/vdb"
# What a logger's boot need not wait for. The page and journald stay.
TRIM = (
    "systemctl mask --quiet getty.target timers.target e2scrub_reap.service"
    " systemd-update-utmp.service systemd-update-utmp-runlevel.service systemd-random-seed.service"
    " systemd-modules-load.service modprobe@.service systemd-pstore.service systemd-sysctl.service"
    " dev-hugepages.mount dev-mqueue.mount sys-kernel-debug.mount sys-kernel-tracing.mount"
    " systemd-tmpfiles-setup-dev.service systemd-user-sessions.service systemd-remount-fs.service"
    " && mkdir -p /etc/systemd/system-generators"
    " && for each in /lib/systemd/system-generators/*;"
    " do ln -s /dev/null /etc/systemd/system-generators/${each##*/}; done"
)


def make_stick(checkout, folder, name):
    """A tar file of the checkout's kit, which unpacks to `name`."""
    command = [*NICE, "bash", checkout / "deploy/make-kit.sh", folder / name, "aarch64", "3.11"]
    environment = {**os.environ, "PYTHON": sys.executable}
    made = subprocess.run(command, env=environment, capture_output=True, text=True)
    if made.returncode:
        raise Stuck(f"make-kit.sh failed:\n{made.stderr}")
    subprocess.run(["tar", "-cf", f"{name}.tar", name], cwd=folder, check=True)
    return folder / f"{name}.tar"


def released_card(debian, scratch):
    """With its kit in /root/released, and a station that has yet to read the instrument."""
    recipe = hashlib.sha256((TRIM + CONFIGURATION).encode()).hexdigest()[:8]
    image = debian.disk.with_name(f"{RELEASED}-{recipe}.img")
    if image.exists():
        return image
    print(f"Installing release {RELEASED}; this is done once.", flush=True)
    (source := scratch / "source").mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASED])
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    stick, new = make_stick(source, scratch, "released"), image.with_suffix(".new")
    subprocess.run(["cp", "--sparse=always", debian.disk, new], check=True)
    logger = Logger(debian, Card(new, keep=True), Site(0), image.with_name("console.log"), stick)
    logger.power_on()
    try:
        logger.run(TRIM)
        logger.run(f"{UNPACK} && bash /root/released/install.sh")
        logger.run("systemctl stop gaugehouse gaugehouse-web")
        logger.write("/etc/gaugehouse/config.toml", CONFIGURATION)
        logger.run("sync -f /")
    finally:
        logger.cut()
    logger.card.bytes.flush()
    return new.rename(image)
