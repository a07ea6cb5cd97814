"""Using a simulator's cheaper levels to predict its finest."""
