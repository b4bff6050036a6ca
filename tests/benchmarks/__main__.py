"""Runs every benchmark in this folder, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

failed = []
here = Path(__file__).parent
for path in sorted([*here.glob("[a-z]*.py"), *here.glob("[a-z]*/__main__.py")]):
    if '__name__ == "__main__"' in path.read_text():
        name = path.stem if path.parent == here else path.parent.name
        print(f"\n# {name}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}"]).returncode:
            failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
