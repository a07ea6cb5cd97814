"""The sections of the report that follow its first screen.

Each module has a function `parts(findings)`, and is listed in `page.SECTIONS`. A section that has
nothing to say yields no parts.
"""
