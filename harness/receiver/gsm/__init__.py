"""Finds GSM normal and dummy bursts in a recording, and measures them."""

from harness.receiver.gsm.measure import GsmBurst
from harness.receiver.gsm.search import find_gsm_bursts

__all__ = ["GsmBurst", "find_gsm_bursts"]
