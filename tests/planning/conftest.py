from tests.cli.conftest import pisjax

__all__ = ["pisjax"]
