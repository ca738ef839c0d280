"""Plain files, whatever they hold: where they go, and how they are locked and written whole."""
