"""Private: plots and the report page."""
