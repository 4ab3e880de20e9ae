"""The fault campaign. README.md says what it injects, judges and excuses."""
