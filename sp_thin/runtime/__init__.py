"""Threads, memory, progress, argument checks and the warning class."""
