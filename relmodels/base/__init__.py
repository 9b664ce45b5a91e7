"""What every model shares: rows, formulas, Newton's method, bounds and summaries."""
