"""What each command does. These modules are heavy, so each is imported when it is called."""
