"""Checking a back-end, ours or a user's: in scenarios, in the closed loop, and by mutation."""
