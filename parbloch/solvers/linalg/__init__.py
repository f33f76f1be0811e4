"""Linear algebra on blocks of distributed vectors."""
