"""Pictures of solutions, drawn from plain data. Only ``panel`` and ``placement`` do not load Matplotlib.

The sizes, colours and margins that are passed to Matplotlib only set how a picture looks.
"""
