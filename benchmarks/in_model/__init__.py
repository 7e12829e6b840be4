"""The parts of ``blocks.py``. Each module lists its tables in ``PARTS``."""
