"""For formulations: the parts of Benders decomposition, for a master of their own."""

from mipcallbacks.decomposition.master.estimates import Estimates
from mipcallbacks.decomposition.master.recourse import Recourse
from mipcallbacks.decomposition.subproblems.batch import BatchAnswer, BatchLayout, BatchRequest
from mipcallbacks.decomposition.workers.pool import start_workers
