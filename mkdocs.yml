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
  - tutorial.md
  - Guides:
      - recipes.md
      - python.md
      - analyses.md
      - report.md
      - publishing.md
      - ambiguities.md
      - integrity.md
      - sizes.md
      - identification.md
      - significance.md
      - rtk.md
      - noise.md
      - cluster.md
  - Reference:
      - studies.md
      - models.md
      - skies.md
      - inputs.md
      - observations.md
      - store.md
      - reference.md
  - Background:
      - method.md
      - yin2025.md
      - errata.md
      - performance.md
      - architecture.md
