"""Golay pairs, CPM and burst layouts: pure functions over arrays."""
