"""Importing this has Numba set itself up, which takes longer than loading any compiled loop."""

from emulator.numerics.compiling import compiled


@compiled
def _nothing() -> None:
    """A function with next to nothing to compile."""


_nothing()
