"""Modular network design: open arcs, install modules, and route the demands, at least cost.

A solve goes from ``problem`` through ``solve`` to ``methods``, which hands the engine a ``master`` and the
separators and heuristics that ``plugins`` has scheduled. With only fixed charges, ``lagrangian_root`` comes
first. ``answer`` turns the result into a solution. ``layout`` defines the words that all of them use: link,
channel, item and detour cost.
"""
