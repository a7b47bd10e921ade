"""The command line. Each command imports the engine only when it runs, which keeps --help quick."""
