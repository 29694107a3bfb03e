"""Profiles, runs, replays, the reference simulation and campaigns."""
