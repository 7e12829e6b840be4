"""A large conic model in a process of its own.

Clarabel looks at the clock only between two iterations. On a large model one iteration, or the ordering
before the first, can take minutes, and only a process can be stopped in the middle of that.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress

from scipy import sparse

from mipcallbacks.toolkit import Floats, LpStatus, checkpoint
from mipcallbacks.toolkit.conic import Cone, solve_conic

from ..state import LpFailure

MAX_OWN_NONZEROS = 250_000
"""Up to here an iteration takes under a second, and starting a process would be felt."""
_POLL_SECONDS = 0.05
"""Between two looks at the clock and at Ctrl-C while the child runs."""


def solve_stoppably(
    hessian: sparse.sparray, cost: Floats, cones: Sequence[Cone], gap: float, seconds: float
) -> tuple[LpStatus, Floats, Floats]:
    """As ``solve_conic``, but it raises ``Stopped`` soon after the running solve is over."""
    nonzeros = sum(matrix.nnz for cone in cones for matrix, _ in cone.coordinates)
    if nonzeros <= MAX_OWN_NONZEROS or not sys.executable:
        return solve_conic(hessian, cost, cones, gap, seconds)
    # The child gets our own search path, and by -P nothing else, so that it finds this very module.
    command = [sys.executable, "-P", "-c", f"import {__name__} as module; module.serve()"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with tempfile.TemporaryFile() as model, tempfile.TemporaryFile() as answer:
        pickle.dump((hessian, cost, cones, gap, seconds), model, pickle.HIGHEST_PROTOCOL)
        model.seek(0)
        checkpoint()
        with subprocess.Popen(
            command, stdin=model, stdout=answer, stderr=subprocess.DEVNULL, env=environment
        ) as child:
            try:
                while child.poll() is None:
                    with suppress(subprocess.TimeoutExpired):
                        child.wait(_POLL_SECONDS)
                    checkpoint()
            finally:
                child.kill()
        if child.returncode:
            raise LpFailure(f"Clarabel's process ended with the code {child.returncode}; is memory short?")
        answer.seek(0)
        status, values, duals = pickle.load(answer)
    return status, values, duals


def serve() -> None:
    """The child's whole work: a pickled model from standard input, and its answer to standard output."""
    pickle.dump(solve_conic(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
