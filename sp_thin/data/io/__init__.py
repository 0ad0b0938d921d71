"""Inputs and outputs: which format a path has, and that it is written whole or refused."""
