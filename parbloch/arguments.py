"""The import path of `parse` in the copies of submit-array.sh that users already have."""

from parbloch.cli.arguments import parse

__all__ = ["parse"]
