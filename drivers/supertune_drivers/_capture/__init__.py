"""What `check --connect` exchanged with its devices: to explain a silence, and to be saved."""
