"""Standard output, signals and faults of our own."""

import os
import pathlib
import signal
import subprocess
import sys
import time
import warnings

import pytest

import pisjax as pj
from pisjax._support.writing import DRAFTS
from tests import processes

SIMULATE = "simulate --demand-a 0 --demand-b 0"
posix = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and signals")


@posix
@pytest.mark.parametrize(
    ("line", "redirection", "message"),
    [
        ("--help", "> /dev/full", "No space left"),
        (f"{SIMULATE} --format json", "> /dev/full", "cannot write to standard output: No space"),
        (SIMULATE, ">&-", "standard output is closed"),
    ],
)
@pytest.mark.slow
def test_a_full_or_closed_standard_output_gets_one_line(line, redirection, message):
    done = processes.run(
        ["sh", "-c", f'"$@" {redirection}', "sh", *processes.PISJAX, *line.split()]
    )
    assert done.returncode == 1 and message in done.stderr and len(done.stderr.splitlines()) == 1


def test_forced_colour_stays_out_of_a_file(pisjax, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert pisjax(f"{SIMULATE} --output out.txt").exit_code == 0
    text = pathlib.Path("out.txt").read_text()
    assert "Share of demand lost" in text and "\x1b" not in text


@posix
@pytest.mark.slow
def test_sigterm_leaves_no_draft_and_the_old_file(tmp_path):
    (tmp_path / "grid.csv").write_text("old")
    line = "sweep --supply-a 1:2:9000 --supply-b 1:2:9000 --demand-a 1 --demand-b 1"
    line += " --method pa -o grid.csv"
    with subprocess.Popen(
        [*processes.PISJAX, *line.split()], cwd=tmp_path, env=processes.environment()
    ) as process:
        while process.poll() is None and not any(p.stat().st_size for p in tmp_path.glob(DRAFTS)):
            time.sleep(0.05)
        process.terminate()
    assert process.returncode == -signal.SIGTERM
    assert os.listdir(tmp_path) == ["grid.csv"] and (tmp_path / "grid.csv").read_text() == "old"


def test_a_folder_that_denies_writing_is_asked_once(pisjax, monkeypatch):
    """As a Windows ACL does, while `os.access` says yes."""
    attempts, real = [], os.open

    def denied(path, flags, *rest, **more):
        if "denied" in os.fspath(path) and flags & os.O_CREAT:
            attempts.append(path)
            assert len(attempts) < 9
            raise PermissionError(13, "Access is denied")
        return real(path, flags, *rest, **more)

    os.mkdir("denied")
    monkeypatch.setattr(os, "open", denied)
    monkeypatch.setattr("tempfile._os", type("Windows", (), {**vars(os), "name": "nt"}))
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "denied")
    result = pisjax("sweep --supply-a 1,2 --demand-a 1 --demand-b 1 -o denied/grid.zarr")
    assert "cannot keep compiled code" in result.stderr and "Access is denied" in result.stderr
    assert result.exit_code == 1 and len(attempts) == 2


def test_a_fault_of_ours_is_called_a_bug(pisjax, monkeypatch):
    def broken(*_, **__):
        raise ValueError("operands could not be broadcast")

    monkeypatch.setattr("pisjax.simulate", broken)
    monkeypatch.delenv("PISJAX_TRACEBACK")
    result = pisjax(SIMULATE)
    assert (
        result.exit_code == 70
        and "a bug in pisjax" in result.stderr
        and "--traceback" in result.stderr
    )
    with pytest.raises(ValueError, match="broadcast"):
        pisjax(f"{SIMULATE} --traceback")


def test_help_and_a_mistyped_flag_import_no_numerical_library():
    program = """
import sys
from click.testing import CliRunner
from pisjax.cli import COMMANDS
from pisjax.cli import main
for name in COMMANDS:
    assert CliRunner().invoke(main, [name, "--help"]).exit_code == 0
    assert CliRunner().invoke(main, [name, "--shelf-lfie", "1"]).exit_code == 2
print(sorted({"jax", "numpy", "scipy", "rich"} & set(sys.modules)))
"""
    assert processes.python(program).strip() == "[]"


@pytest.mark.slow
def test_a_warning_that_the_command_does_not_print_itself_comes_once_at_the_end(
    pisjax, monkeypatch
):
    solve = pj.solve

    def doubtful(*arguments):
        for _ in range(2):
            warnings.warn("Check the records.", pj.ModelWarning, stacklevel=1)
        return solve(*arguments)

    monkeypatch.setattr("pisjax.solve", doubtful)
    pathlib.Path("bank.csv").write_text(
        "type,substitutes,demand,supply,shelf_life\nplatelets,,2,3,5\n"
    )
    result = pisjax("solve --network bank.csv")
    assert (result.exit_code, result.stderr) == (0, "Warning: Check the records.\n")
    assert result.output.endswith(result.stderr)
