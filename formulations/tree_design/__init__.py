"""Tree network design: feed every node from a source, over a spanning arborescence.

A solve goes from ``problem`` through ``solve`` to ``methods``, which reduces the ``layout`` and picks a
master: ``master``, on arcs, with its ``plugins``, or that of ``load_indexed``. Other problems import only
``interface``.
"""
