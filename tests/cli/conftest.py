import pytest
from click.testing import CliRunner

from pisjax.cli import main


@pytest.fixture
def pisjax(tmp_path, monkeypatch):
    """Runs a command line in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line, catch_exceptions=False)
