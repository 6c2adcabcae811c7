"""Controllers of an electric load, in MW, MWh and dollars. The paper's own is in ``paper``."""
