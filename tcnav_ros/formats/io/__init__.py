"""Opening and writing files: compression, text, YAML, limits, and output that appears whole."""
