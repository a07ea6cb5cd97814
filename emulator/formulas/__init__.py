"""Users' formulas and conditions. They are parsed, and never run as Python."""
