"""Reading a lab's files."""

from .load import load, load_array

__all__ = ["load", "load_array"]
