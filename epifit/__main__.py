from epifit.cli.main import main

main()
