name: xstt-codec
display_name: XSTT
contributions:
  commands:
    - id: xstt-codec.get_reader
      title: Open an XSTT file or archive
      python_name: xstt_plugins.napari_plugin:get_reader
  readers:
    - command: xstt-codec.get_reader
      filename_patterns: ["*.xstt"]
      accepts_directories: true
