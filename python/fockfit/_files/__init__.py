"""Reading a lab's files."""

from .load import KINDS, load

__all__ = ["KINDS", "load"]
