"""One module a subcommand.

Each has ``add_parser(subparsers)``, which sets ``run(args, progress)`` as the parser's default.
"""
