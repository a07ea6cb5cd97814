"""Reading measurements and their errors from users' files and tables."""
