from magtools.cli.main import main

main()
