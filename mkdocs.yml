site_name: xstt-codec
use_directory_urls: false # So that the site can be read from a folder, without a server.
strict: true

theme:
  name: material
  font: false # The theme would fetch its fonts from the web.
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
            separate_signature: true

nav:
  - Start: index.md
  - Tasks:
      - guides/save-and-load.md
      - guides/zarr-array.md
      - guides/dask-archive.md
      - guides/training.md
      - guides/camera-folder.md
      - guides/look.md
      - guides/recording.md
      - guides/transforms.md
      - leaving.md
  - Reference:
      - options.md
      - python.md
      - imageio.md
      - pillow.md
      - napari.md
      - zarr.md
      - archive.md
      - recordings.md
      - command-line.md
      - originals.md
      - camera-files.md
      - astronomy.md
      - dumps.md
      - limits.md
      - api.md
  - Measurements:
      - benchmarks.md
      - paper.md
  - Format and design:
      - format.md
      - packings.md
      - format-rans-v1.md
      - format-archive.md
      - architecture.md
