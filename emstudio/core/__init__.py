"""The numerical core: arrays in, arrays out. No Qt and no files."""
