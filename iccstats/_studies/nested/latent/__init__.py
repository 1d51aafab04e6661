"""Three levels of a binary outcome or of counts."""
