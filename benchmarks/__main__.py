"""All the benchmarks, or those that are named: python -m benchmarks [NAME ...] [--quick]"""

import argparse
import subprocess
import sys

from benchmarks.harness import ROOT

NAMES = sorted(path.stem for path in ROOT.glob("benchmarks/[a-z]*.py") if b"\ndef main(" in path.read_bytes())

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
parser.add_argument("--quick", action="store_true", help="small sizes, to see that they work")
arguments = parser.parse_args()
# A process each, so that none inherits another's threads or memory.
failed = [
    name
    for name in arguments.names or NAMES
    if subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *["--quick"] * arguments.quick], cwd=ROOT)
]
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
