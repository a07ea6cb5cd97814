"""What every analysis builds on: its options, its inputs and outputs, and checks on the emulator."""
