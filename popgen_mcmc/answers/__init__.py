"""Answers from a finished run: posterior means and intervals as tables, tracks and plots."""
