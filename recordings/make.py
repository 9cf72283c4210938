"""Make the animations in this folder from the shipped scenarios: python recordings/make.py [NAME...]"""

import shlex
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import av

from simtrack.cli.main import main

HERE = Path(__file__).resolve().parent
MOST_BYTES = 3_000_000
WHAT_IF = "what-if.mp4"

_SURVEILLANCE = "{scenarios}/surveillance.toml --headless"
_SLOW_FLOCK = "{scenarios}/flock.toml --headless --set controller.gain=0.5 --set controller.replan=false"
_PICTURE = "--record {video} --size 960x540 --hide ranges"


def _replayed(scenario: str, flags: str) -> list[str]:
    """A replay knows the whole run, so its camera stands still, which also keeps a file small."""
    return [f"{{scenarios}}/{scenario} --headless --out run", f"replay run {_PICTURE} {flags}"]


def _from_readme() -> str:
    """The README's own run command. The film is the same with a window as without."""
    command = (HERE.parent / "README.md").read_text(encoding="utf-8").split("-m simtrack ")[1].splitlines()[0]
    return command.replace("scenarios/", "{scenarios}/") + " --headless"


COMMANDS = {
    "crowds.gif": [_from_readme()],
    "surveillance.gif": [
        f"{_SURVEILLANCE} --out ours --set controller.forecast=model",
        f"{_SURVEILLANCE} --out lloyd --set controller.kind=capacitated-lloyd",
        f"replay ours lloyd {_PICTURE} --speed 5 --fps 12.5 --hide cells,arrows,grid"
        " --title simtrack --title 'Capacitated Lloyd'",
    ],
    "feedforward.gif": [
        f"{_SLOW_FLOCK} --set time.duration=21 --out with",
        f"{_SLOW_FLOCK} --set time.duration=21 --out without --set controller.feedforward=none",
        f"replay with without {_PICTURE} --speed 3 --fps 16.667 --hide cells"
        " --title 'With feedforward, gain 0.5' --title 'Without feedforward, gain 0.5'",
    ],
    "annealing.mp4": [f"{{scenarios}}/static.toml --headless {_PICTURE} --fps 20"],
    "obstacles.mp4": _replayed("obstacles.toml", "--speed 4 --fps 20"),
    "density.gif": _replayed("density-moving.toml", "--speed 4 --fps 12.5 --size 800x450"),
    "aircraft.gif": _replayed(
        "aircraft.toml", "--speed 4 --fps 12.5 --size 800x450 --hide cells,arrows,grid"
    ),
    "radio.mp4": _replayed("radio.toml", "--speed 3 --fps 20 --hide cells,arrows"),
    "museum.mp4": _replayed("museum.toml", "--speed 5 --fps 20 --hide arrows"),
    "tasks.mp4": _replayed(
        "tasks.toml --set time.duration=7200 --set seed=2", "--speed 360 --fps 20 --hide arrows"
    ),
    "explore.mp4": _replayed("explore.toml", "--speed 10 --fps 15 --size 1120x504 --hide cells,arrows,plans"),
    "patrol.mp4": [
        "{scenarios}/patrol.toml --headless --set time.duration=300 --out run",
        "replay run --record {video} --speed 25 --fps 20 --size 1120x504 --hide cells,arrows",
    ],
    "batteries.mp4": _replayed(
        "batteries.toml --set time.duration=1800", "--speed 75 --fps 20 --hide arrows"
    ),
    WHAT_IF: [],
}


def make(name: str) -> None:
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        if name == WHAT_IF:
            from what_if import film

            film(Path(name))
        for command in COMMANDS[name]:
            words = [
                word.format(scenarios=HERE.parent / "scenarios", video=name) for word in shlex.split(command)
            ]
            if status := main(words):
                sys.exit(status)
        (compress if name.endswith(".mp4") else shutil.copyfile)(Path(name), HERE / name)


def compress(source: Path, target: Path) -> None:
    """Encode an MP4 again, slowly and small. simtrack itself encodes quickly, to keep up with a live run."""
    with av.open(source) as old, av.open(target, "w", container_options={"movflags": "faststart"}) as new:
        before = old.streams.video[0]
        after = new.add_stream("libx264", before.guessed_rate, {"preset": "slow", "crf": "25"})
        for key in ("width", "height", "pix_fmt", "colorspace", "color_primaries", "color_trc"):
            setattr(after.codec_context, key, getattr(before.codec_context, key))
        for picture in old.decode(before):
            picture.pict_type = av.video.frame.PictureType.NONE  # or the encoder copies the old key frames
            new.mux(after.encode(picture))
        new.mux(after.encode())


if __name__ == "__main__":
    names = sys.argv[1:] or list(COMMANDS)
    if unknown := set(names) - set(COMMANDS):
        sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(COMMANDS)}")
    for name in names:
        make(name)
    sizes = {name: (HERE / name).stat().st_size for name in names}
    print(*(f"{name}: {size / 1e6:.2f} MB" for name, size in sizes.items()), sep="\n")
    if max(sizes.values()) > MOST_BYTES:
        sys.exit(f"each must stay under {MOST_BYTES / 1e6:g} MB")
