"""Three levels: members within inner groups within outer groups."""
