"""What `emulator.fit` returns. Nothing is imported here, so that reading options stays quick."""
