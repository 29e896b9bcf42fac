"""Where tasks run. `scheduler.run_tasks` is the way in; each other module is one back end."""
