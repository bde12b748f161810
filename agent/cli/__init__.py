"""The command line. Its modules import what is heavy inside commands, to keep --help quick."""
