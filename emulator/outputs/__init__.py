"""What a simulator gives: each output's shape and units, and what users declare of it."""
