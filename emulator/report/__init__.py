"""A study's report: its figures, its sections, and the HTML page that holds them.

`findings.Findings` holds all that is reported. Each module in `opening` and `sections` turns it
into a sequence of `parts`, which `page` renders as HTML. `terminal` prints the opening too.
"""
