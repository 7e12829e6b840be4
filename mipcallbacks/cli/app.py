"""The commands together, and their exit status."""

import os
import sys
from collections.abc import Sequence

import click

from mipcallbacks.core.errors import InputError, SolverError

from . import terminal
from .compare import compare
from .compile import compile_kernels
from .demo import demo
from .generate import generate
from .solve import solve
from .solvers import solvers
from .verify import verify

_app = click.Group(
    commands=[demo, solve, verify, compare, generate, solvers, compile_kernels],
    help="Branch-and-cut on Gurobi, CPLEX and SCIP. Start with: mipcallbacks demo",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def run(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 if the command did its work, 2 for bad input or usage, and otherwise 1."""
    try:
        with terminal.showing_notices():
            _app(arguments, prog_name="mipcallbacks")
    except SystemExit as end:
        return end.code if end.code in (0, 2) else 1
    except (InputError, SolverError) as error:
        terminal.warn(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        terminal.warn("error: this machine has too little memory for the problem")
        return 1
    except BrokenPipeError:  # the reader left early, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0
