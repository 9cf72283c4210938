"""Make the animations in this folder from the shipped scenarios: python recordings/make.py [NAME...]"""

import shlex
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from simtrack.cli.main import main

HERE = Path(__file__).resolve().parent
MOST_BYTES = 8_000_000

_SLOW_FLOCK = "{scenarios}/flock.toml --headless --set controller.gain=0.5 --set time.duration=21"
_PICTURE = "--record {video} --size 960x540 --hide ranges"
# A replay knows the whole run, so its camera stands still, which also keeps a GIF small.
COMMANDS = {
    "surveillance.gif": [
        "{scenarios}/surveillance.toml --headless --out run",
        f"replay run {_PICTURE} --speed 5 --fps 16.667",
    ],
    "feedforward.gif": [
        f"{_SLOW_FLOCK} --out with",
        f"{_SLOW_FLOCK} --out without --set controller.feedforward=none",
        f"replay with without {_PICTURE} --speed 3 --fps 16.667 --hide cells"
        " --title 'With feedforward, gain 0.5' --title 'Without feedforward, gain 0.5'",
    ],
    "annealing.mp4": [f"{{scenarios}}/static.toml --headless {_PICTURE} --fps 20"],
    "obstacles.mp4": [
        "{scenarios}/obstacles.toml --headless --out run",
        f"replay run {_PICTURE} --speed 6 --fps 20",
    ],
}


def make(name: str) -> None:
    places = {"scenarios": HERE.parent / "scenarios", "video": HERE / name}
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for command in COMMANDS[name]:
            if status := main([word.format(**places) for word in shlex.split(command)]):
                sys.exit(status)


if __name__ == "__main__":
    names = sys.argv[1:] or list(COMMANDS)
    if unknown := set(names) - set(COMMANDS):
        sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(COMMANDS)}")
    for name in names:
        make(name)
    sizes = {name: (HERE / name).stat().st_size for name in COMMANDS if (HERE / name).exists()}
    print(*(f"{name}: {size / 1e6:.2f} MB" for name, size in sizes.items()), sep="\n")
    if sum(sizes.values()) > MOST_BYTES:
        sys.exit(f"together they are over {MOST_BYTES / 1e6:g} MB")
