"""The comparison of two methods or raters, by their limits of agreement."""
