"""Roots, tails, the Fisher scale, and what is written against `Curve`. Knows no design.

Everything here broadcasts over leading batch axes, and marks an undefined answer with NaN.
"""
