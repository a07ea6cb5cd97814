"""Running simulators and storing their runs. A job imports only the kind that it needs."""
