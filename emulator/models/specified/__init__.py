"""A GP whose kernel the user names."""
