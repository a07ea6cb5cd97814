"""The baselines that a GP is compared with: polynomial least squares and MARS."""
