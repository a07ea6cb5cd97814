"""A study: its file, its tables, and one small function for each stage of the workflow."""
