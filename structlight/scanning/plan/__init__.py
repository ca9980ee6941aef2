"""Working out a pipeline with no hardware: its limits, its pace and its wear."""
