"""Follow a subject who moves under the array, and give the field as at the first pose."""
