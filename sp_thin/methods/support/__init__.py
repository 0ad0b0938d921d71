"""Support points: sp.ccp, the fast solver, sp.sccp, calibration and repair."""
