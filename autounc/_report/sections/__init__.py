"""What a report says, as blocks. `outline` puts the sections in order."""
