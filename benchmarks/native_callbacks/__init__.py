"""The models and the hand-written callbacks of ``benchmarks/overhead.py``."""
