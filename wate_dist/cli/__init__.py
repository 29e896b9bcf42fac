"""From a command line to checked settings and running work. Only this package knows Hydra."""
