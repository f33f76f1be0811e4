"""The result store, tables, plots and ParaView files."""
