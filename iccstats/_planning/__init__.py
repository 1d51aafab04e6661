"""Simulation, calibration, power and sample size."""
