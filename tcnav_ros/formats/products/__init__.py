"""The IGS's text products: ANTEX, SP3, RINEX clock and Bias-SINEX."""
