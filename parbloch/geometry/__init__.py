"""The periodic cell, its Brillouin zone, and paths and meshes of wave vectors."""
