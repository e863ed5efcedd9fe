"""Small linear algebra and robust statistics, compiled."""
