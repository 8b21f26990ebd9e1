"""One module per command. `xstt_codec.cli.app.COMMANDS` lists them."""
