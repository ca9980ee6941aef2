"""Work on finished clouds: verify, merge, mesh and view."""
