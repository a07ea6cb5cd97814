"""The input space, and designs over it."""
