from qpde.cli._app import main

main()
