"""Reading frames, arrays and wide sheets into rows of values and labels."""
