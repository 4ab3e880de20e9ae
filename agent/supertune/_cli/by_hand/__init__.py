"""`optimize --by-hand`: the conversation with the person at the equipment."""
