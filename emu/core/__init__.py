"""What every chip, back end and tool shares."""
