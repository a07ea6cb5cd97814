"""Where to run the simulator next: a module for each goal."""
