"""What both the core and the data layer stand on."""
