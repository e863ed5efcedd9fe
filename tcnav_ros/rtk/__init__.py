"""Carrier phase: its arcs, their ambiguities as states, and their integers (real-time kinematic, RTK)."""
