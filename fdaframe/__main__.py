from fdaframe.cli.main import main

main()
