"""A fork server, so that a workflow's jobs need not each import SciPy, Numba and Matplotlib.

Snakemake starts every job as usual. On the workflow's own machine the job is a `client`, which
hands its arguments, streams and environment to a fork of the `server`, and waits for its status.
Anywhere else it does the work itself. Simulator runs never go through the server.
"""
