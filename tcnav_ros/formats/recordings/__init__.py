"""Campaigns and recordings, and the settings and ephemerides that are kept beside them."""
