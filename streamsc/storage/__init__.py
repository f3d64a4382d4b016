"""Stored files and pickles: the archive, every tree in it, and the migrations between versions."""
