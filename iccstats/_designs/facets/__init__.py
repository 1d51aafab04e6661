"""Any number of crossed or nested facets: generalizability theory."""
