"""MSE, BER, bounds, intervals and verdicts."""
