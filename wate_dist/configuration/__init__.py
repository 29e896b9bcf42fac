"""Files and KEY=VALUE arguments become checked settings. Only this package knows Hydra."""
