from sensornet.cli import main

main()
