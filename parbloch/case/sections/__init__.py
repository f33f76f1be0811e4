"""The sections of a case file, with their keys, defaults and checks."""
