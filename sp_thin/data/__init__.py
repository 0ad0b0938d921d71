"""Draws as users hold them: files, containers, long runs, and the record of a result."""
