"""The parts of one input: its family, its tolerance, its measured values, and their checks."""
