"""The `guided` optimiser. docs/method.md describes the method."""

from supertune._optimizers.guided.optimizer import Guided

__all__ = ["Guided"]
