"""Ready-made problems: solve one as it stands, or add it to a model of your own."""

from .network_design.problem import NetworkDesign

__all__ = ["NetworkDesign"]
