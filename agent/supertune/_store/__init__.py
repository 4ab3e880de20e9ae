"""What is kept on disk: the history of runs, and the way back."""
