# The manual as a site. `make docs` builds it in site/, and `make serve-docs` shows it.
site_name: emulator
site_description: Gaussian-process emulators of slow simulators, from one study file to a report
use_directory_urls: false
strict: true
exclude_docs: /site/
hooks: [docs/site/hooks.py]

theme:
  name: material
  font: false
  palette: {primary: blue grey, accent: blue}
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins:
  - search:
      # Keys such as `subject_to` are found whole, and `design.runs` by either part.
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Start here:
      - overview.md
      - A reliable design: examples/reliable-design.md
      - A calibration: examples/calibration.md
      - A field: examples/field.md
      - A real solver: tutorial.md
      - report.md
      - terms.md
  - Guides:
      - simulators.md
      - tables.md
      - fields.md
      - uncertainty.md
      - analyses.md
      - calibration.md
      - models.md
      - multi-fidelity.md
      - clusters.md
      - exports.md
      - python.md
  - Reference:
      - study-file.md
      - python-reference.md
      - formats.md
      - limits.md
      - methods.md
      - gallery.md
      - benchmarks.md
  - The project:
      - architecture.md
      - CONTRIBUTING.md
      - CHANGELOG.md
