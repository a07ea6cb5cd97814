"""What the automatic GP shares with the GPs that the user specifies."""
