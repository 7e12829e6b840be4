"""How numba kernels are compiled (``compiled``), and cached on disk (``cache``)."""
