"""Running simulators, and keeping every run. A job imports only the kind that it needs."""
