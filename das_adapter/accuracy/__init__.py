"""How far protected counts lie from true ones: arrays and censuses in, numbers out."""
