"""The report's first screen, in plain words. The terminal prints it too.

The modules in `page.OPENING` each have a function `parts(findings)`. `concerns` ranks what needs
attention, and `lesser_points` is the section for what the first screen leaves out.
"""
