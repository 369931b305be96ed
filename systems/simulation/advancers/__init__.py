"""What carries an island forward between jumps."""
