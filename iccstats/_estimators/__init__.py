"""The scikit-learn classes. They hold the parameters, and leave the work to `_fitting`."""
