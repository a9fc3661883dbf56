from tests.cli.conftest import no_disk_cache, pisjax

__all__ = ["no_disk_cache", "pisjax"]
