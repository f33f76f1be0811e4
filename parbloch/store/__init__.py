"""The files of a run: results.h5, checkpoints, tables, ParaView files, and their directory."""
