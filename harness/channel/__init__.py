"""Drawing a channel, applying it, and a radio's impairments."""
