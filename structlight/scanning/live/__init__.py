"""Scanning without pause, and where its clouds go."""
