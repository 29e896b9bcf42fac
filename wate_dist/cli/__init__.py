"""What the commands share: flags, help, interrupts, and how a study is reported to a shell."""
