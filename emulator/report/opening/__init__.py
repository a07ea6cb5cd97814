"""The report's first screen, in plain words. The terminal prints it too.

Each module has a function `parts(findings)`, and is listed in `page.OPENING`.
"""
