"""The clinician's report, as a PDF."""
