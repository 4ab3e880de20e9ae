"""What supertune's own packages share. Nothing here is public, and any of it may change."""
