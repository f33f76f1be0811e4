"""The case: its schema, units and messages, and the objects built from it."""
