"""Writing files safely: atomic replacement, and archives of dataclasses without pickles."""
