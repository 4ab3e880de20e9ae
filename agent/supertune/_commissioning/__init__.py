"""Finds out whether a retune or a change of power is hitless, by one step and back."""
