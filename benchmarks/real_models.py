"""``mc.benders`` on other people's models, beside the whole model on SCIP and on HiGHS."""

import argparse
from importlib import import_module
from pkgutil import iter_modules

import real_models
from harness import Page


def main() -> None:
    modules = [import_module(f"real_models.{each.name}") for each in iter_modules(real_models.__path__)]
    parts = {part.__name__: part for module in modules for part in getattr(module, "PARTS", ())}
    by_default = list(parts)
    parts |= {part.__name__: part for module in modules for part in getattr(module, "ON_REQUEST", ())}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Run only these, and keep the others: {', '.join(parts)}.")
    parser.add_argument("--limit", type=float, default=60, metavar="S", help="Seconds for each run.")
    parser.add_argument("--no-save", action="store_true", help="Only print the page.")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part is called {min(unknown)}")
    page = Page("Benders on real models", __file__, in_parts=True)
    for name in arguments.parts or by_default:
        parts[name](page, arguments.limit)
        if not arguments.no_save:
            page.save()


if __name__ == "__main__":
    main()
