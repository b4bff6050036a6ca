"""Builds a minimal ARM64 Debian 12: a kernel, and a disk with systemd, Python and a root shell."""

import hashlib
import re
import subprocess
import tempfile
import urllib.request
from pathlib import Path
from typing import NamedTuple

SUITE = "bookworm"
PACKAGES = "systemd,systemd-sysv,python3"
KERNEL = "linux-image-cloud-arm64"
NICE = ["nice", "-n", "15"]

# The kernel has NVMe built in, but QEMU's ignores a write's "force unit access", and so would lose
# ext4's commits in a cut. Over virtio, the kernel flushes instead. These are in the order of need.
MODULES = "virtio virtio_ring virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci virtio_blk"
INIT = f"""#!/busybox sh
for module in {MODULES}; do /busybox insmod /$module.ko; done
/busybox mount -t devtmpfs dev /dev
/busybox mkdir /card
/busybox mount -t ext4 /dev/vda /card
exec /busybox switch_root /card /sbin/init
"""
# debootstrap's second half runs in the emulator, so the host needs no binfmt_misc.
SECOND_STAGE = """#!/bin/sh
export PATH=/usr/sbin:/usr/bin
mount -t proc proc /proc
/debootstrap/debootstrap --second-stage && rm /var/cache/apt/archives/*.deb && echo BUILT
mount -t proc proc /proc
sync
echo o >/proc/sysrq-trigger
sleep 60
"""
# It runs each line that comes in on the first serial port. There is no udev to open the others.
SHELL = """#!/bin/bash
chgrp dialout /dev/ttyS[12] && chmod 660 /dev/ttyS[12]
exec <>/dev/ttyS0 >&0 2>&0 7<>/dev/ttyS2
stty raw -echo 115200 && stty raw -echo 115200 <&7
echo "@@ 0"
while read -r line; do
    (eval "$line") </dev/null 7>&-
    echo "@@ $?"
done
"""
SHELL_UNIT = """[Unit]
DefaultDependencies=no
Before=sysinit.target
[Service]
ExecStart=/usr/local/sbin/serial-shell
"""


class Debian(NamedTuple):
    kernel: Path
    initramfs: Path
    disk: Path


def qemu(kernel, arguments):
    """One Cortex-A72, as in a Raspberry Pi 4, and no network card."""
    return [
        *(*NICE, "qemu-system-aarch64", "-M", "virt", "-cpu", "cortex-a72", "-smp", "1"),
        *("-m", "512", "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"),
        *("-kernel", kernel, "-append", f"quiet console=ttyAMA0 panic=-1 {arguments}"),
        *("-serial", "stdio"),
    ]


def build(cache):
    """Makes what the cache lacks."""
    debian = Debian(cache / "vmlinuz", cache / "initramfs", cache / "debian.img")
    if all(path.exists() for path in debian):
        return debian
    print(f"Building Debian in {cache}; this is done once.", flush=True)
    with tempfile.TemporaryDirectory(dir=cache) as scratch, open(cache / "debian.log", "w") as log:
        tree, boot, new = (Path(scratch, name) for name in ("tree", "boot", "disk"))

        def run(*command):
            subprocess.run(command, check=True, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

        mirror = _mirror()
        options = ("--foreign", "--arch=arm64", "--variant=minbase", f"--include={PACKAGES}")
        run(*NICE, "debootstrap", *options, SUITE, tree, mirror)
        index = next((tree / "var/lib/apt/lists").glob("*_Packages")).read_text()
        for package in (_field(index, KERNEL, "Depends"), "busybox-static"):
            run("dpkg-deb", "-x", _fetch(index, mirror, package, Path(scratch, "deb")), boot)
        next(boot.glob("boot/vmlinuz-*")).rename(debian.kernel)
        debian.initramfs.write_bytes(_initramfs(boot))
        if debian.disk.exists():
            return debian
        _furnish(tree)
        run("mke2fs", "-q", "-t", "ext4", "-E", "lazy_itable_init=0", "-d", tree, new, "2G")
        run(
            *qemu(debian.kernel, "root=/dev/nvme0n1 rootwait rw init=/second-stage"),
            *("-drive", f"if=none,id=card,format=raw,cache=unsafe,file={new}"),
            *("-device", "nvme,id=nvme,serial=card", "-device", "nvme-ns,drive=card,nsid=1"),
        )
        if "BUILT" not in Path(log.name).read_text(errors="replace"):
            raise SystemExit(f"debootstrap failed; see {log.name}")
        new.rename(debian.disk)
    return debian


def _mirror():
    """The one that this machine's apt uses."""
    ask = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Label: Debian"]
    if found := subprocess.check_output(ask, text=True).split():
        return found[0].rstrip("/")
    raise SystemExit("apt knows no Debian mirror; run apt-get update")


def _field(index, package, name):
    return re.search(rf"(?m)^Package: {re.escape(package)}\n(?:.+\n)*?{name}: (\S+)", index)[1]


def _fetch(index, mirror, package, path):
    """By the index whose signature debootstrap has checked."""
    address = f"{mirror}/{_field(index, package, 'Filename')}"
    with urllib.request.urlopen(address, timeout=180) as reply:
        path.write_bytes(reply.read())
    if hashlib.sha256(path.read_bytes()).hexdigest() != _field(index, package, "SHA256"):
        raise SystemExit(f"{package} does not match its checksum")
    return path


def _initramfs(boot):
    """A cpio archive in the "newc" format."""
    files = {"init": INIT.encode(), "busybox": (boot / "bin/busybox").read_bytes()}
    files |= {f"{m}.ko": next(boot.rglob(f"{m}.ko")).read_bytes() for m in MODULES.split()}
    archive = b""
    for inode, (name, content) in enumerate([*files.items(), ("TRAILER!!!", b"")], 1):
        numbers = (inode, 0o100755, 0, 0, 1, 0, len(content), 0, 0, 0, 0, len(name) + 1, 0)
        head = "070701" + "".join(f"{number:08x}" for number in numbers) + name + "\0"
        for part in (head.encode(), content):
            archive += part + bytes(-len(part) % 4)
    return archive


def _furnish(tree):
    if (proc := tree / "proc").is_symlink():  # as debootstrap leaves it in a container
        proc.unlink()
        proc.mkdir()
    for name, text, mode in [
        ("second-stage", SECOND_STAGE, 0o755),
        ("usr/local/sbin/serial-shell", SHELL, 0o755),
        ("etc/systemd/system/serial-shell.service", SHELL_UNIT, 0o644),
        ("etc/hostname", "logger\n", 0o644),
    ]:
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_text(text)
        (tree / name).chmod(mode)
    (wants := tree / "etc/systemd/system/sysinit.target.wants").mkdir()
    (wants / "serial-shell.service").symlink_to("../serial-shell.service")
