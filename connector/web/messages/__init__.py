"""Reading queries and Bundles, and answering failures."""
