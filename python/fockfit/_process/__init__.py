"""Process tomography."""
