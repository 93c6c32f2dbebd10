"""What any events can show."""
