"""Exports on disk, in whatever form a historian or a spreadsheet saved them."""
