"""The parts of `fockfit.chain`."""
