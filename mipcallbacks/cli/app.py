"""The commands together, and their exit status."""

import os
import sys
from collections.abc import Sequence

import click

from mipcallbacks import __version__
from mipcallbacks.core.errors import InputError, SolverError

from . import terminal
from .compare import compare
from .installation import compile_kernels, solvers
from .solving import demo, generate, solve, verify

_DONE, _FAILED, _BAD_INPUT = 0, 1, 2
"""Exit statuses. The last is also Click's for bad usage."""


@click.group(
    commands=[demo, solve, verify, compare, generate, solvers, compile_kernels],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def _app() -> None:
    """Branch-and-cut on Gurobi, CPLEX and SCIP. Start with: mipcallbacks demo"""


def run(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or the process's, and return its exit status."""
    try:
        with terminal.showing_notices():
            _app(arguments, prog_name="mipcallbacks")
    except SystemExit as end:
        return end.code if end.code in (_DONE, _BAD_INPUT) else _FAILED
    except (InputError, SolverError) as error:
        terminal.warn(f"error: {error}")
        return _BAD_INPUT if isinstance(error, InputError) else _FAILED
    except MemoryError:
        terminal.warn("error: this machine has too little memory for the problem")
        return _FAILED
    except BrokenPipeError:  # the reader left early, as `head` does, and the flush at exit would fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    return _DONE
