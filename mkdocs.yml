site_name: ooc-ilu
hooks: [docs/hooks.py]
exclude_docs: /*.py
use_directory_urls: false
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false, warnings: false}
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Learn:
      - ideas.md
      - tutorials/finite-elements.md
      - tutorials/direct.md
      - tutorials/own-code.md
      - tutorials/mesh-to-rcs.md
      - installing.md
  - The engine:
      - factoring.md
      - solving.md
      - direct.md
      - memory.md
      - files.md
      - neighbours.md
      - comparing.md
      - clusters.md
  - Electromagnetics:
      - scattering.md
      - antennas.md
      - meshes.md
      - electromagnetics.md
  - Benchmarks:
      - benchmarks.md
      - near-field-benchmarks.md
      - general-benchmarks.md
      - scale-benchmarks.md
      - direct-benchmarks.md
      - scattering-benchmarks.md
      - antenna-benchmarks.md
      - field-benchmarks.md
  - Inside:
      - commands.md
      - api.md
      - method.md
      - The store: stores/README.md
      - contributing.md
      - Changelog: CHANGELOG.md
