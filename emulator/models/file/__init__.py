"""The model file: its format, and writing and reading it."""
