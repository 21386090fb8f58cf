"""The commands. Each is `command` in a module of its name, unless `cli.groups.MODULES` names another."""
