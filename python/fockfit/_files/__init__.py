"""Reading a lab's files."""

from .contents import contents_of
from .load import load, load_array
from .opening import Opener, sources_of

__all__ = ["Opener", "contents_of", "load", "load_array", "sources_of"]
