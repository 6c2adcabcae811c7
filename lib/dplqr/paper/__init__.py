"""The paper's method and nothing else. The rest of the library builds on it."""
