"""Tree network design: feed every node from a source, over a spanning arborescence.

A solve runs from ``problem`` through ``methods``, which reduces the ``layout`` and picks a master: that of
``formulation`` on arcs, or that of ``load_indexed``. Other problems import only ``interface``.
"""
