"""Figures. Colours and fonts come from the active matplotlib or ArviZ style."""
