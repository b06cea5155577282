"""The samplers. Each has a file or a folder, and `base` has what they share."""
