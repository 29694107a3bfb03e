"""What was measured: its records, store, exports and reports."""
