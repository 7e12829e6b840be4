"""The ``mipcallbacks`` command. ``app`` lists its subcommands.

So that ``--help`` is instant, nothing here imports a solver, numba, Matplotlib or Rich before it needs them.
"""

import gc

_ALLOCATIONS_A_COLLECTION = 500_000
"""The imports make many objects and no garbage; collecting as often as usual is a third of the start-up."""


def main() -> int:
    """Run the command with the process's arguments, and return its exit status."""
    gc.set_threshold(_ALLOCATIONS_A_COLLECTION)
    from mipcallbacks.data.shared_names import put_ours_first

    from .app import run

    put_ours_first()
    return run()
