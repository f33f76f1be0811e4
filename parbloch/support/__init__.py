"""Tools that know nothing of elasticity: text decoding, YAML, kernel compilation and threads."""
