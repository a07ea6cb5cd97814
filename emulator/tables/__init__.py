"""The one reader and writer of tables: for runs, observations, points and simulator output."""
