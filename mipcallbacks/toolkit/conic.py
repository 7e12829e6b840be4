"""For formulations: conic programmes in Clarabel."""

from mipcallbacks.backends.clarabel import Cone, solve_conic
