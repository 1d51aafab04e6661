"""Pure numerics on sufficient statistics.

Everything here broadcasts over leading batch axes, and marks an undefined answer with NaN.
"""
