"""What one pass over a recording learns for the next. See docs/postprocessing.md."""
