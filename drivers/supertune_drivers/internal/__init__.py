"""What the agent needs beyond the contract. Nothing here is public, and any of it may change."""
