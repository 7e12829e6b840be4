"""Modular network design: open arcs, install modules, and route splittable demands."""
