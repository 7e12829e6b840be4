"""A look at the user's models and functions before any run, from a process like a run's.

Only there does it show whether they load. Which methods a function's result has, and whether it is still the
model that a results file knows, shows only once it is called, which may crash or hang as a run may.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mipcallbacks.core.errors import InputError

from .digests import digest, digest_of_bytes
from .job import Job, Row
from .packing import Packed
from .subjects import Form, Subject, build, is_function

UNUSABLE = "unusable"
"""The status of a survey whose ``message`` has to stop the campaign."""


@dataclass(frozen=True)
class Survey(Job):
    """A job that solves nothing, so that it runs wherever a job does. Its row is not kept."""

    to_load: Sequence[Packed] = ()
    to_build_for: Sequence[str] = ()
    """The solvers for which ``source`` is built."""
    wants_digests: bool = False

    @property
    def asked(self) -> Row:
        """Only what tells whose findings the row holds."""
        return {"instance": self.instance}

    def measure(self, ready: Callable[[], object] = lambda: None) -> Row:
        """If it builds, the row has ``form``, ``methods`` and by solver ``digests``."""
        try:
            for packed in self.to_load:
                packed.open()
        except InputError as error:
            return self.row(UNUSABLE, str(error))
        if not self.to_build_for:
            return self.row("loaded")
        assert isinstance(self.source, Packed)
        source, _ = self.source.open()
        if is_function(source):  # what it raises, its runs will raise too, and get a row each
            return self._row_of_builds(source)
        try:
            return self._row_of_model(source, self.source)
        except InputError as error:
            return self.row(UNUSABLE, f"{self.source.owner}: {error}")

    def _row_of_builds(self, function: Any) -> Row:
        found: dict[str, Any] = {}
        digests, of_function = {}, digest(function)  # before a call changes what it names
        for solver in self.to_build_for:
            try:
                subject = build(function, solver)
                found = found or _findings(subject)
                digests[solver] = (_digest(subject) or of_function) if self.wants_digests else ""
            except Exception:  # with another solver it may work
                continue
            if not self.wants_digests:
                break
        return self.row("built", **found, digests=digests)

    def _row_of_model(self, source: Any, packed: Packed) -> Row:
        subject = Subject.of(source)
        own = _digest(subject) or digest_of_bytes(packed.data)
        return self.row("built", **_findings(subject), digests=dict.fromkeys(self.to_build_for, own))


def _findings(subject: Subject) -> dict[str, Any]:
    return {"form": subject.form, "methods": subject.default_methods}


def _digest(subject: Subject) -> str:
    """Empty for a problem, whose parts are its own affair."""
    if subject.form is Form.PROBLEM:
        return ""
    roles = None
    if subject.arguments.get("master") is not None or subject.blocks:
        assembled = subject.assembled()
        roles = assembled.is_master, assembled.listed_in, assembled.oracles
    options = {name: value for name, value in subject.arguments.items() if name not in ("master", "blocks")}
    return digest(str(subject.form), subject.arrays(), subject.plugins, roles, options)
