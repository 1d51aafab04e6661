"""From data to results, for one outcome or for a table of many."""
