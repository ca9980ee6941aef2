"""Calibrating a rig from poses of a board, stored or taken under guidance."""
