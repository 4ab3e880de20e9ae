"""Puts the parts together as a process: the daemon, or one command on one group."""
