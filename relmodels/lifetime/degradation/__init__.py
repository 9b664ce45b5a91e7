"""Life from measurements of wear."""
