"""Total stations: GeoCOM and GSI, and the adjustment of their rounds."""
