"""Mesh files to arrays."""
