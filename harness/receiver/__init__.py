"""Detection, synchronization, estimation and equalization. It never sees the channel."""
