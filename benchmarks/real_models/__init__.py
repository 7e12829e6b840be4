"""The parts of ``real_models.py``. A module lists its own in ``PARTS``: functions of a page and a limit."""
