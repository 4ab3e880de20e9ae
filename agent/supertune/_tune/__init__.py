"""The Python entry point: a run around any function that measures."""
