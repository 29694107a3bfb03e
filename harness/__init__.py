"""A hardware-in-the-loop test harness for software-defined radios."""

__version__ = "0.1.0"
