"""Generated polycrystals: their tessellations, phases and description."""
