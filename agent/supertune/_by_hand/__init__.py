"""A search in which a person sets the lasers and reads the receivers."""
