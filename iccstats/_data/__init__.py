"""Frames and arrays in, validated sufficient statistics out. Only this package sees rows."""
