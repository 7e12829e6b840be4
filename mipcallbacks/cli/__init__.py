"""The ``mipcallbacks`` command."""

import gc


def main() -> int:
    # The imports make many objects and no garbage; collecting as often as usual is a third of the start-up.
    gc.set_threshold(500_000)
    from .app import run

    return run()
