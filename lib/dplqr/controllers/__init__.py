"""Controllers: the paper's LQR, and those of an electric load in MW, MWh and dollars."""
