site_name: gnss-sweep
use_directory_urls: false # So that it opens from a folder, with no server.
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - tables.css
hooks:
  - scripts/reference.py
validation:
  anchors: warn
nav:
  - index.md
  - Guides:
      - studies.md
      - results.md
      - python.md
      - detection.md
      - ambiguities.md
      - integrity.md
      - convergence.md
      - rtk.md
      - noise.md
      - trust.md
      - cluster.md
  - Reference:
      - models.md
      - inputs.md
      - store.md
      - reference.md
  - Background:
      - method.md
      - performance.md
      - architecture.md
