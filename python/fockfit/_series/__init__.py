"""A series of frames: one state for each value of a sweep."""
