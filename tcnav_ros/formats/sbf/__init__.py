"""The Septentrio Binary Format: raw measurements, decoded navigation data and raw navigation bits."""
