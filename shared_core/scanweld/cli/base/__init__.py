"""What all commands share: flags from settings, progress and process set-up. Start with `options`."""
