"""Carries out what the state machine decides: samples in, writes out."""
