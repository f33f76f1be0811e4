"""The result classes that users see, with their tables and summaries."""
