"""Result classes, and their presentation as summaries and plots."""
