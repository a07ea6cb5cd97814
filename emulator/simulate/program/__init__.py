"""Simulators that are external programs: their commands, input decks and run folders."""
