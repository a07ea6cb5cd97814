"""How long a ball takes to fall through air."""

import math

GRAVITY = 9.81


def simulate(height: float, drag: float, delay: float) -> float:
    """Seconds on a stopwatch that is stopped `delay` late. `drag` is deceleration over speed²."""
    return math.acosh(math.exp(drag * height)) / math.sqrt(GRAVITY * drag) + delay
