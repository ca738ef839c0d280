"""Many recordings at once: cleaned, averaged by subject and over subjects, and fitted."""
