"""Ties a configuration to its drivers, or to the simulator in their place."""
