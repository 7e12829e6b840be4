"""The parts of ``real_models.py``. Each module lists its own as ``PARTS``: functions of a page and a limit."""
