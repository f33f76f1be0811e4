"""The band structure study: the lowest frequencies at each wave vector."""
