"""What a user saves for use with many recordings: calibrations, pipelines and reference ranges."""
