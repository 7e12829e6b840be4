"""Formulations inside a user's model: ``add_to``, the user's rows, ``mc.solve`` and ``block.solution``.

Name parts to run only those, such as ``python benchmarks/blocks.py feeders``.
"""

import sys
from importlib import import_module
from pkgutil import iter_modules

import in_model
from harness import Page

if __name__ == "__main__":
    page = Page("Inside a user's model", __file__, in_parts=True)
    for module in iter_modules(in_model.__path__):
        for part in getattr(import_module(f"in_model.{module.name}"), "PARTS", ()):
            if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
                part(page)
                page.save()
