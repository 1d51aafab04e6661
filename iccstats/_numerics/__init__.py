"""Numerical tools that do not depend on the design: roots, tail areas and confidence curves.

Everything here broadcasts over leading batch axes, and marks an undefined answer with NaN.
"""
