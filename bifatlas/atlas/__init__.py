"""Atlas files: reading, checking and the grid."""
