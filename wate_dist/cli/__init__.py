"""What the commands share: flags, help, interrupts and exit statuses."""
