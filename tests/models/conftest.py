from tests.cli.conftest import cli, write

__all__ = ["cli", "write"]
