"""The likelihood of measurements: the emulator's error, the noise and the discrepancy."""
