"""Programs in a process of their own, for what cannot be undone in this one."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PISJAX = [sys.executable, "-m", "pisjax"]
X64 = 'import jax\njax.config.update("jax_enable_x64", True)\n'


def environment(**changes):
    """This process's, with the checkout on the path. None removes a variable."""
    merged = os.environ | {"PYTHONPATH": str(ROOT)} | changes
    return {name: str(value) for name, value in merged.items() if value is not None}


def run(command, cwd=None, timeout=600, **changes):
    """A hang fails the test, and does not outlive it."""
    options = {"capture_output": True, "text": True, "timeout": timeout}
    return subprocess.run(command, cwd=cwd, env=environment(**changes), **options)


def python(program, *arguments, **options):
    done = run([sys.executable, "-c", program, *map(str, arguments)], **options)
    assert done.returncode == 0, done.stderr
    return done.stdout
