"""SigMF and the other IQ file formats."""
