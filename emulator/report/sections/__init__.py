"""The sections of the report: each module has one function, listed in `page.SECTIONS`."""
