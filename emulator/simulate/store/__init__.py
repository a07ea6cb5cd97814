"""The run store, which keeps every simulator run on disk, so that none is lost or repeated."""
