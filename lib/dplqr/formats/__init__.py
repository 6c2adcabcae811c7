"""Every stored format, declared, with the migrations from its earlier versions."""
