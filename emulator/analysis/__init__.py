"""Questions put to an emulator. Each analysis is a folder here, and a row of `table.ANALYSES`."""
