from nextprobe.cli import main

main()
