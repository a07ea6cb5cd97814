"""Reading users' data: Python objects and tables become `Runs`, and inputs are encoded."""
