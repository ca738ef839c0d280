"""A seeded model of a subject, a room and an array of imperfect sensors."""
