"""What all numerical code shares: the array types, compiled loops and threads."""
