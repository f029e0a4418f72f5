"""Kept for the notebooks that release 0.2.0 copied out, which import this name."""

from arr_core.engine.periods import nerc_holidays

__all__ = ["nerc_holidays"]
