"""Multi-fidelity emulation: autoregressive co-kriging from a simulator's cheaper levels."""
