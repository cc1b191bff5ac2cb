from stream_agents.cli.main import main

main()
