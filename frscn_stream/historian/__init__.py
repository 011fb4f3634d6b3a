"""Plant data as it comes: readings, times, quality codes, decoders, files and alignment."""
