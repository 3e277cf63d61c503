"""What the API and the pages read and answer alike: queries and failures."""
