"""Compiled functions, and objects whose fields they can use."""
