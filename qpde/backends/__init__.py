"""Where circuits go: simulators, devices and files."""
