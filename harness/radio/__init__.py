"""The channel emulator, the Pluto driver and the virtual Pluto."""
