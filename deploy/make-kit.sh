#!/usr/bin/env bash
# Makes a folder from which install.sh needs no network. It fails unless every dependency has a
# wheel for the target, so nothing is ever compiled there.
set -euo pipefail

if (($# < 1 || $# > 3)) || [[ $1 == -* ]]; then
    echo "usage: make-kit.sh NEW_FOLDER [MACHINE (aarch64) [PYTHON_VERSION (3.11)]]" >&2
    exit 2
fi
kit=$1 machine=${2:-aarch64} version=${3:-3.11}
here=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-python3} quietly=(--quiet --disable-pip-version-check)
if [[ -e $kit ]]; then
    echo "make-kit.sh: $kit exists already" >&2
    exit 2
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# From a copy, since a checkout's build folder may hold files that are no longer in the source.
mkdir "$scratch/source"
tar -C "$here/.." --exclude __pycache__ -c pyproject.toml README.md LICENSE agent drivers sim |
    tar -C "$scratch/source" -x
"$python" -m pip "${quietly[@]}" wheel --no-deps --wheel-dir "$scratch" "$scratch/source"
wheel=("$scratch"/gaugehouse-*.whl)

# Whatever --python-version says, pip judges markers such as `python_version < "3.13"` by the
# interpreter that runs it, and would leave out what only the target needs.
pip_for_target() {
    "$python" - "$machine" "$version" "${quietly[@]}" "$@" <<'END'
import runpy
import sys

from pip._vendor.packaging import markers

machine, version = sys.argv.pop(1), sys.argv.pop(1)
parts = [*(version.split(".") if "." in version else (version[0], version[1:])), "0"]
short, full = ".".join(parts[:2]), ".".join(parts[:3])
target = {
    **markers.default_environment(),
    "implementation_name": "cpython",
    "implementation_version": full,
    "os_name": "posix",
    "platform_machine": machine,
    "platform_python_implementation": "CPython",
    "platform_system": "Linux",
    "python_full_version": full,
    "python_version": short,
    "sys_platform": "linux",
}
markers.default_environment = target.copy
if not markers.Marker(f"python_version == '{short}' and platform_machine == '{machine}'").evaluate():
    sys.exit(f"make-kit.sh: this pip cannot choose for another machine; use Python {short} on one")
runpy.run_module("pip", run_name="__main__")
END
}

# pip takes each tag literally. Debian 12 has glibc 2.36.
platforms=(--platform "manylinux2014_$machine")
for glibc in {17..36}; do platforms+=(--platform "manylinux_2_${glibc}_$machine"); done
pip_for_target download --only-binary :all: --python-version "$version" "${platforms[@]}" \
    --dest "$scratch/wheels" "${wheel[0]}[postgresql]" pip

mkdir -p "$kit"
cp -r "$scratch/wheels" "$here"/{install.sh,systemd,config,udev} "$kit/"
echo "on the $machine machine with Python $version: sudo bash $(basename "$kit")/install.sh" >&2
