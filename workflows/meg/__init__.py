"""Looking further into MEG: components, time–frequency and source images."""
