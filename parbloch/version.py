"""The version of parbloch."""

__version__ = "0.1.0"
