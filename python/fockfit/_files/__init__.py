"""Reading a lab's files."""

from .load import KINDS, load, load_array

__all__ = ["KINDS", "load", "load_array"]
