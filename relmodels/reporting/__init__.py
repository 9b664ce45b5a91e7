"""From a spreadsheet to a report."""
