"""What is drawn of MEG: conditions, components, time–frequency and source images."""
