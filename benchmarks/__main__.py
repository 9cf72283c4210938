"""All the benchmarks, or those that are named: python -m benchmarks [NAME ...] [--quick]"""

import argparse
import subprocess
import sys

from benchmarks.harness import ROOT

SPEED = "tick", "kernel", "placing", "main_job", "drawing", "reading", "long_runs", "densities", "studies", "paper"
QUALITY = "optima", "rivals", "feedforward", "safety"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SPEED + QUALITY))
parser.add_argument("--quick", action="store_true", help="small sizes, to see that they work")
arguments = parser.parse_args()
# A process each, so that none inherits another's threads or memory.
failed = [
    name
    for name in arguments.names or SPEED + QUALITY
    if subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *["--quick"] * arguments.quick], cwd=ROOT)
]
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
