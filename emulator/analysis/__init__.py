"""Questions put to an emulator: how good it is, what matters, where to run, and what fits."""
