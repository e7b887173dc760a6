"""Written by `qhawkes derive`. Do not edit."""
