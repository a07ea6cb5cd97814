"""What every analysis builds on: its options, inputs and outputs, and checks on the emulator."""
