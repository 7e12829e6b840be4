"""One module for each file format. Each is found through an entry point in ``pyproject.toml``."""
