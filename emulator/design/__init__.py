"""The inputs' distribution, and designs of experiments over it."""
