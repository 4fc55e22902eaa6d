"""The pictures of docs/trust.md: for each status, a small simulated case that really gets it.

Each module draws the figures of one group. A case that gets another status fails the build.
"""
