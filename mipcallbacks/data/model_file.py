"""What a file holds when it is a whole model rather than a network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mipcallbacks.core.model import MatrixModel

from .network import Reading
from .record import Record


@dataclass(frozen=True, repr=False)
class ModelFile:
    model: MatrixModel
    row_names: Sequence[str]
    extra_names: Sequence[str]
    """One for each of ``model.extras.constraints``."""
    notes: Sequence[str]
    """Wherever the reading rests on a convention, or leaves something out."""
    fields: Record
    reading: Reading | None = None

    def __repr__(self) -> str:
        return f"<ModelFile: {self.model.width} variables, {len(self.model.rows)} rows>"

    def with_fields(self, fields: Mapping[str, Any]) -> "ModelFile":
        return replace(self, fields=replace(self.fields, values={**self.fields.values, **fields}))
