"""What a stranger meets first: the import, the help, and the public names."""

import subprocess
import sys
from pathlib import Path

import pytest

import simtrack
from simtrack.cli.main import COMMANDS, main


def modules_after(code):
    script = f"import sys, simtrack\n{code}\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_the_controller_loads_no_window_plotting_or_cluster_library():
    loaded = modules_after("simtrack.Tracker, simtrack.place, simtrack.simulate")
    assert not loaded & {"pygame", "matplotlib", "dask", "distributed", "av"}


def test_the_help_needs_no_numerical_library():
    code = "from simtrack.cli.main import main\ntry: main(['--help'])\nexcept SystemExit: pass"
    assert not modules_after(code) & {"numpy", "numba", "scipy", "pandas"}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_a_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"simtrack {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("word", "hint"), [("reprot", "did you mean 'report'"), ("gyre", "simtrack new gyre")]
)
def test_a_mistaken_first_word_gets_a_hint(word, hint, capsys):
    assert main([word]) == 2
    assert hint in capsys.readouterr().err


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
    for name in set(simtrack.__all__) - {"__version__"}:
        assert callable(getattr(simtrack, name))
        assert f"`{name}`" in manual
